import { isRecord } from '../../core/values.js';
import { HttpCall } from '../http/http.transport.js';

/** A connection or a message. Its headers, cookies and query are those of the handshake. */
export class WebSocketCall extends HttpCall {
  override readonly type: string = 'ws';

  override get response(): undefined {
    return undefined;
  }

  /** The handshake is a GET, but what a page may do with the socket is not as safe as one. */
  override get method(): undefined {
    return undefined;
  }

  override get params(): Record<string, unknown> {
    const { body } = this;
    return isRecord(body) ? body : {};
  }

  override get body(): unknown {
    return this.context.getArgByIndex(1);
  }
}
