import type { ExecutionContext } from '@nestjs/common';
import { isRecord } from '../../errors/option-checks.js';
import type { Call } from '../call.js';
import { cookieIn, headerIn } from '../headers.js';
import type { Handshake } from './handshake.js';

/** A connection or a message. It has no `method`: the handshake is a GET, and what follows is not safe. */
export class WebSocketCall implements Call {
  readonly type: string = 'ws';

  constructor(
    readonly context: ExecutionContext,
    readonly request: Handshake,
  ) {}

  header(name: string): string | undefined {
    return headerIn(this.request.headers, name);
  }

  cookie(name: string): string | undefined {
    return cookieIn(this.header('cookie'), name);
  }

  get params(): Record<string, unknown> {
    const { body } = this;
    return isRecord(body) ? body : {};
  }

  get query(): Record<string, unknown> {
    return this.request.query;
  }

  get body(): unknown {
    return this.context.getArgByIndex(1);
  }
}
