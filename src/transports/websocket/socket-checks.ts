import { type ExecutionContext, Inject, Injectable, Logger, type Type } from '@nestjs/common';
import { DenialError } from '../../core/errors/denial.js';
import { andThen } from '../../core/maybe-promise.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import { CredentialWatch, type Ending } from '../../nest/pipeline/credential-watch.js';
import { Decisions } from '../../nest/pipeline/decisions.js';
import { BothGuards } from '../../nest/pipeline/pipeline.js';
import { Connection, connections } from './connection.js';
import { type Handshake, requestOf } from './handshake.js';
import { WebSocketCall } from './websocket.call.js';
import { CONNECTION } from './websocket.entries.js';
import { type ErrorBody, errorBodyOf } from './websocket.exception.js';

const INTERNAL_ERROR = { status: 'error', statusCode: 500, message: 'Internal server error' };
const NO_GATEWAY = 'the namespace has no gateway to declare who may connect';

/** A plan is found by the name of its handler, and a gateway need not have this one. */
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

  /** A socket hears the broadcasts of all gateways at its address, so each must let it in. It never rejects. */
  async connect(
    client: object,
    handshake: Handshake,
    gateways: Iterable<Type>,
  ): Promise<Connection> {
    const connection = new Connection(handshake, this.credentials.create(), this.ended);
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
        connection.endWithCredentialOf(state);
      }
    } catch (error) {
      connection.refusal = this.bodyOf(error);
    }
    return connection;
  }

  /** Nest 12 has run the global guards by now, and they have left a `CallState`. Nest 10 and 11 never run them. */
  message(context: ExecutionContext): boolean | Promise<boolean> {
    return andThen(CallState.find(context) ? true : this.guards.canActivate(context), (allowed) => {
      const state = CallState.find(context);
      if (state) connections.get(context.getArgByIndex(0))?.endWithCredentialOf(state);
      return allowed;
    });
  }

  private deny(context: ExecutionContext, reason: string): Error {
    const call = new WebSocketCall(context, requestOf(context));
    const asked = { endpoint: CONNECTION, caller: undefined, call };
    return this.decisions.deny(asked, new DenialError('forbidden', reason));
  }

  private readonly ended = ({ state: { plan, caller, call }, denial }: Ending): ErrorBody => {
    const asked = { endpoint: `${plan.type.name}.${CONNECTION}`, caller, call };
    try {
      return this.bodyOf(this.decisions.deny(asked, denial));
    } catch (error) {
      // From the app's mapError. The socket ends all the same.
      return this.bodyOf(error);
    }
  };

  /** What the client is told of an error. One that it may not see goes to the log. */
  bodyOf(error: unknown): ErrorBody {
    const body = errorBodyOf(error);
    if (!body) this.logger.error(error);
    return body ?? INTERNAL_ERROR;
  }
}

/** It has the arguments of a message with no data. */
function connectionContext(client: object, gateway?: Type): ExecutionContext {
  const context = new ExecutionContextHost([client, undefined, CONNECTION], gateway, CONNECT);
  context.setType('ws');
  return context;
}
