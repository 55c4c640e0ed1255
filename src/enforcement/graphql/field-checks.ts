import {
  type ExecutionContext,
  ForbiddenException,
  HttpException,
  Inject,
  Injectable,
} from '@nestjs/common';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { Readable } from 'node:stream';
import { AuthenticationGuard } from '../../authentication/authentication.guard.js';
import { Refusals } from '../../authentication/refusals.js';
import { AuthorizationGuard } from '../../authorization/authorization.guard.js';
import type { Plan } from '../../endpoints/plan.js';
import { Visit } from '../../endpoints/visit.js';
import { DenialError } from '../../errors/denial.error.js';
import { andThen } from '../../hot-path/maybe-promise.js';
import { infoIndex, infoOf, operationOf } from '../../transports/graphql/graphql.call.js';
import { ExpiringStream } from './expiring-stream.js';

export type Resolve = (...args: unknown[]) => unknown;

/** The resolvers of a field, as GraphQL keeps them. */
export interface Field {
  resolve?: Resolve;
  subscribe?: Resolve;
}

/** What came of an operation's `subscribe`. `key` is the field's name in the result. */
interface Attempt {
  readonly key: unknown;
  readonly stream?: ExpiringStream;
  readonly denial?: Error;
}

/** Wraps resolvers in the checks that Nest does not run. */
@Injectable()
export class FieldChecks {
  constructor(
    @Inject(AuthenticationGuard) private readonly authentication: AuthenticationGuard,
    @Inject(AuthorizationGuard) private readonly authorization: AuthorizationGuard,
    @Inject(Refusals) private readonly refusals: Refusals,
  ) {}

  /** Puts each call to the two guards first. The app's other guards stay off, as it has set them. */
  guarded(plan: Plan, resolve: Resolve = readProperty): Resolve {
    const contextOf = contextsFor(plan);
    return (...args) => {
      const context = contextOf(args);
      const allowed = andThen(
        this.authentication.canActivate(context),
        (passed) => passed && this.authorization.canActivate(context),
      );
      return andThen(allowed, (passed) => {
        if (!passed) throw new ForbiddenException();
        return resolve(...args);
      });
    };
  }

  /**
   * The guards run in `subscribe` alone, and `resolve` can be reached without it: by a subscription
   * that is sent as a plain request, or as a second root field, which Mercurius does not refuse.
   */
  subscription(plan: Plan, { subscribe = readProperty, resolve = readProperty }: Field): Field {
    const contextOf = contextsFor(plan);
    const attempts = new WeakMap<object, Attempt>();
    const refuse = (args: unknown[], denial: DenialError, visit?: Visit): unknown =>
      this.refusals.unless(visit ?? Visit.of(plan, contextOf(args)), () => {
        throw denial;
      });
    return {
      async subscribe(...args) {
        const operation = operationOf(args) ?? {};
        const { key } = infoOf(args).path;
        try {
          const events = await subscribe(...args);
          const stream = ExpiringStream.over(events, Visit.behind(contextOf(args)));
          attempts.set(operation, { key, stream });
          return stream ?? events;
        } catch (error) {
          // Nest 10's Mercurius sends a failed subscribe in a form that no client can read, so there
          // a denial goes out as the only event. Later majors' denials are no HttpExceptions.
          if (!(error instanceof HttpException && 'extensions' in error)) throw error;
          attempts.set(operation, { key, denial: error });
          return Readable.from([{}]);
        }
      },
      resolve(...args) {
        const { key, stream, denial } = attempts.get(operationOf(args) ?? {}) ?? {};
        if (denial) throw denial;
        if (key !== infoOf(args).path.key)
          return refuse(args, new DenialError('forbidden', 'the field was never subscribed to'));
        if (!stream?.hasExpired) return resolve(...args);
        const expired = new DenialError('token_expired', 'it expired during the subscription');
        return refuse(args, expired, stream.visit);
      },
    };
  }
}

/** `info` carries a call's state, and the references of one request, like a list's `__resolveType` calls, share theirs. */
export function withOwnInfo(resolve: Resolve): Resolve {
  return (...args) => resolve(...args.with(infoIndex(args), { ...infoOf(args) }));
}

function contextsFor({ type, handler }: Plan): (args: unknown[]) => ExecutionContext {
  const callback = (type.prototype as Record<string, Resolve>)[handler];
  return (args) => {
    const context = new ExecutionContextHost(args, type, callback);
    context.setType('graphql');
    return context;
  };
}

/** What GraphQL does for a field that has no resolver. */
function readProperty(source: unknown, ...rest: unknown[]): unknown {
  const { fieldName } = infoOf([source, ...rest]);
  const value = (source as Record<string, unknown> | null | undefined)?.[fieldName];
  return typeof value === 'function' ? (value as Resolve).apply(source, rest) : value;
}
