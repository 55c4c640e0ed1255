import type { ExecutionContext } from '@nestjs/common';

// Adds Nest's context to `Call`, here because `core/` knows nothing of Nest. Each entry point
// whose types hold a `Call` imports this file, so that apps see the field.
declare module '../core/call.js' {
  interface Call {
    readonly context: ExecutionContext;
  }
}
