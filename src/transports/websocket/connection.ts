import type { Principal } from '../../core/principal/principal.js';
import type { CallState } from '../../nest/pipeline/call-state.js';
import type { Ending, Watch } from '../../nest/pipeline/credential-watch.js';
import { type Handshake, handshakes } from './handshake.js';
import type { ErrorBody } from './websocket.exception.js';

export const connections = new WeakMap<object, Connection>();

/** The outcome of a socket's handshake, and the watch that ends the socket with its credential. */
export class Connection {
  /** Why the socket may not connect. */
  refusal: ErrorBody | undefined;
  /** The first check of the handshake at which a caller signed in. */
  signedIn: CallState | undefined;

  constructor(
    private readonly handshake: Handshake,
    private readonly watch: Watch,
    private readonly bodyOf: (ending: Ending) => ErrorBody,
  ) {}

  attachTo(client: object): void {
    handshakes.set(client, this.handshake);
    connections.set(client, this);
  }

  /** Messages count too: on a public connection, they are the first to read the token. */
  endWithCredentialOf(state: CallState): void {
    this.watch.add(state);
  }

  opened(end: (body: ErrorBody) => void): void {
    this.watch.start((ending) => {
      end(this.bodyOf(ending));
    });
  }

  closed(): void {
    this.watch.stop();
  }
}

/**
 * Who opened a socket; `undefined` if the caller is anonymous, or the connection is public.
 *
 * @example
 * handleConnection(client: Socket) { client.join(`user:${socketPrincipal(client)?.id}`); }
 */
export function socketPrincipal(client: object): Principal | undefined {
  return connections.get(client)?.signedIn?.caller?.principal;
}
