import type { ExecutionContext } from '@nestjs/common';

// Adds Nest's context to `Call`, here because `core/` knows nothing of Nest. For the published
// types, `scripts/build.js` writes the same field into `Call` itself.
declare module '../core/call.js' {
  interface Call {
    readonly context: ExecutionContext;
  }
}
