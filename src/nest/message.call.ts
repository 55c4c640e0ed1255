import type { ExecutionContext } from '@nestjs/common';
import type { Call } from '../core/call.js';
import { isRecord } from '../core/values.js';

/** What a message or job holds. Either part may be missing, or of any shape: a sender chose it. */
export interface Message {
  /** Names are matched in any letter case. A value is a string, a buffer, or a list of them. */
  readonly headers?: unknown;
  /** Becomes `call.body`, and its fields `call.params`. */
  readonly payload?: unknown;
}

/** A call that is no HTTP request and no part of one. */
export class MessageCall implements Call {
  readonly query = {};
  readonly credentialFields: string[] = [];

  constructor(
    readonly type: string,
    readonly context: ExecutionContext,
    private readonly message: Message,
  ) {}

  /** A repeated header is joined, as in HTTP, so two credentials never pass for one. */
  header(name: string): string | undefined {
    const { headers } = this.message;
    if (!isRecord(headers)) return undefined;
    const wanted = name.toLowerCase();
    const values = Object.keys(headers)
      .flatMap((key) => (key.toLowerCase() === wanted ? headers[key] : []))
      .filter((value) => typeof value === 'string' || Buffer.isBuffer(value));
    return values.length > 0 ? values.join(', ') : undefined;
  }

  cookie(): undefined {
    return undefined;
  }

  get params(): Record<string, unknown> {
    return isRecord(this.body) ? this.body : {};
  }

  get body(): unknown {
    return this.message.payload;
  }
}
