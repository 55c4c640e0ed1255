import { type ExecutionContext, Inject, Injectable, Logger, type Type } from '@nestjs/common';
import { DenialError } from '../../core/errors/denial.js';
import { andThen } from '../../core/maybe-promise.js';
import type { Principal } from '../../core/principal/principal.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import { CredentialWatch, type Ending, type Watch } from '../../nest/pipeline/credential-watch.js';
import { Decisions } from '../../nest/pipeline/decisions.js';
import { BothGuards } from '../../nest/pipeline/pipeline.js';
import { findMessageRequest, type Handshake, handshakes } from './handshake.js';
import { CONNECTION, type ErrorBody, readErrorBody, WebSocketCall } from './websocket.transport.js';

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
    private readonly toBody: (ending: Ending) => ErrorBody,
  ) {}

  attachTo(client: object): void {
    handshakes.set(client, this.handshake);
    connections.set(client, this);
  }

  /** Ends the socket with the credential of this call. Messages count too: on a public connection, they are the first to read the token. */
  watchCredential(state: CallState): void {
    this.watch.add(state);
  }

  /** Starts the watch. It calls `end` when the credential expires or is revoked. */
  startWatch(end: (body: ErrorBody) => void): void {
    this.watch.start((ending) => {
      end(this.toBody(ending));
    });
  }

  stopWatch(): void {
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

const INTERNAL_ERROR = { status: 'error', statusCode: 500, message: 'Internal server error' };
const NO_GATEWAY = 'the namespace has no gateway to declare who may connect';

/** Stands for `handleConnection`. A plan is found by the name of its handler, and a gateway need not have this one. */
const CONNECT = Object.defineProperty(() => undefined, 'name', { value: CONNECTION });

/** Puts connections and messages to the two guards. */
@Injectable()
export class SocketChecks {
  private readonly logger = new Logger('Authz');

  constructor(
    @Inject(BothGuards) private readonly guards: BothGuards,
    @Inject(Decisions) private readonly decisions: Decisions,
    @Inject(CredentialWatch) private readonly credentials: CredentialWatch,
  ) {}

  /** Checks a handshake against each gateway at its address, since a socket hears the broadcasts of all. It never rejects. */
  async connect(
    client: object,
    handshake: Handshake,
    gateways: Iterable<Type>,
  ): Promise<Connection> {
    const connection = new Connection(handshake, this.credentials.create(), this.describeEnding);
    connection.attachTo(client);
    const contexts = Array.from(gateways, (gateway) => connectionContext(client, gateway));
    try {
      if (contexts.length === 0) throw this.deny(connectionContext(client), NO_GATEWAY);
      for (const context of contexts) {
        if (!(await this.guards.canActivate(context)))
          throw this.deny(context, 'a guard returned false');
        const state = CallState.find(context);
        if (!state?.caller) continue;
        connection.signedIn ??= state;
        connection.watchCredential(state);
      }
    } catch (error) {
      connection.refusal = this.describeError(error);
    }
    return connection;
  }

  /** Checks a message. Nest 12 has run the global guards by now, and they have left a `CallState`. Nest 10 and 11 never run them. */
  message(context: ExecutionContext): boolean | Promise<boolean> {
    const hasPassed = CallState.find(context) !== undefined;
    return andThen(hasPassed || this.guards.canActivate(context), (allowed) => {
      const state = CallState.find(context);
      if (state) connections.get(context.getArgByIndex(0))?.watchCredential(state);
      return allowed;
    });
  }

  private deny(context: ExecutionContext, reason: string): Error {
    const call = new WebSocketCall(context, findMessageRequest(context));
    const asked = { endpoint: CONNECTION, caller: undefined, call };
    return this.decisions.deny(asked, new DenialError('forbidden', reason));
  }

  /** Records why a socket ends, and gives what its client is told. */
  private readonly describeEnding = ({
    state: { plan, caller, call },
    denial,
  }: Ending): ErrorBody => {
    const asked = { endpoint: `${plan.type.name}.${CONNECTION}`, caller, call };
    try {
      return this.describeError(this.decisions.deny(asked, denial));
    } catch (error) {
      // From the app's mapError. The socket ends all the same.
      return this.describeError(error);
    }
  };

  /** What the client is told of an error. One that it may not see goes to the log. */
  describeError(error: unknown): ErrorBody {
    const body = readErrorBody(error);
    if (!body) this.logger.error(error);
    return body ?? INTERNAL_ERROR;
  }
}

/** The context in which the guards see a connection. It has the arguments of a message with no data. */
function connectionContext(client: object, gateway?: Type): ExecutionContext {
  const context = new ExecutionContextHost([client, undefined, CONNECTION], gateway, CONNECT);
  context.setType('ws');
  return context;
}
