import {
  type ExecutionContext,
  ForbiddenException,
  HttpException,
  Inject,
  Injectable,
} from '@nestjs/common';
import { Readable } from 'node:stream';
import { DenialError } from '../../core/errors/denial.js';
import { andThen, attempt, type MaybePromise } from '../../core/maybe-promise.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import { CredentialWatch, type Watch } from '../../nest/pipeline/credential-watch.js';
import { DenialHandler } from '../../nest/pipeline/decisions.js';
import { BothGuards, Pipeline } from '../../nest/pipeline/pipeline.js';
import type { Plan } from '../../nest/plans/plan.js';
import { CheckGroups, MAX_ALIASES, type Steps } from './check-groups.js';
import { failField, isOverflow } from './denial-limit.js';
import { findInfoIndex, hasRequest, readInfo, readOperation } from './graphql.call.js';
import { keepGuardResult } from './graphql.transport.js';
import { withRowsInStep } from './lists.js';
import type { Field, Resolve } from './schema.js';
import { WatchedStream } from './watched-stream.js';

/** What came of an operation's `subscribe`. `key` is the field's name in the result. */
interface Attempt {
  readonly key: unknown;
  readonly watch?: Watch;
  readonly denial?: Error;
}

/** Wraps resolvers in the checks that Nest does not run. */
@Injectable()
export class FieldChecks {
  /** By plan and operation. All wrappers of one subscription share them, since a plugin may replace half of one. */
  private readonly attempts = new WeakMap<Plan, WeakMap<object, Attempt>>();

  constructor(
    @Inject(BothGuards) private readonly guards: BothGuards,
    @Inject(DenialHandler) private readonly denials: DenialHandler,
    @Inject(Pipeline) private readonly pipeline: Pipeline,
    @Inject(CredentialWatch) private readonly credentials: CredentialWatch,
  ) {}

  /** Runs our two guards before each call. The app's other guards stay off, as it has set them. */
  withGuards(plan: Plan, resolve: Resolve = readProperty): Resolve {
    return this.afterGuards(plan, (args, failure) =>
      failure ? failField(failure.error, args) : resolve(...args),
    );
  }

  /**
   * The same, for a `resolve` that may run the guards itself, which then need not decide again.
   *
   * @param guardedCall Nest's call of the method, if that runs the guards. A denial is replayed there, for the app's filters.
   */
  withGuardsFirst(plan: Plan, resolve: Resolve = readProperty, guardedCall?: Resolve): Resolve {
    return this.afterGuards(plan, (args, failure) => {
      if (failure && (!guardedCall || isOverflow(failure.error)))
        return failField(failure.error, args);
      keepGuardResult(args, plan, failure);
      return failure ? guardedCall?.(...args) : resolve(...args);
    });
  }

  /** Holds a `@CanList` field to its `@Where()`. Nest may run no interceptor there. */
  withListCheck(plan: Plan, resolve: Resolve): Resolve {
    const toContext = makeContextFactory(plan);
    return async (...args) => {
      const context = toContext(args);
      try {
        const answer = await resolve(...args);
        const state = CallState.find(context) ?? CallState.of(plan, context);
        return await this.pipeline.checkList(state, answer);
      } finally {
        const state = CallState.find(context);
        if (state) this.denials.publishAllowed(state);
      }
    };
  }

  /** Makes a resolver that runs our two guards, and gives `next` their denial, if there is one. */
  private afterGuards(plan: Plan, next: Steps['next']): Resolve {
    const toContext = makeContextFactory(plan);
    const allow = (passed: boolean): void => {
      if (!passed) throw new ForbiddenException();
    };
    const check = (args: unknown[]): MaybePromise<void> =>
      attempt(
        () => andThen(this.guards.canActivate(toContext(args)), allow),
        (error) => {
          // The field may wait for many more checks, and nothing will read its state.
          if (isOverflow(error)) CallState.drop(readInfo(args));
          throw error;
        },
      );
    const refuse = (args: unknown[]): unknown =>
      this.denials.unless(CallState.of(plan, toContext(args)), () => {
        const reason = `the query has over ${MAX_ALIASES} aliases of this field, and its checks wait`;
        throw new DenialError('forbidden', reason);
      });
    const groups = new CheckGroups({ check, refuse, next });
    return withRowsInStep((...args) => {
      // A context that was made without us may be shared by many callers.
      const operation = readOperation(args);
      return groups.run(operation && hasRequest(operation) ? operation : {}, args);
    });
  }

  /**
   * Lets a subscription resolve only for the operation that subscribed, and only while its credential lasts.
   * The guards run in `subscribe` alone, and `resolve` can be reached without it: by a subscription
   * that is sent as a plain request, or as a second root field, which Mercurius does not refuse.
   */
  guardSubscription(
    plan: Plan,
    { subscribe = readProperty, resolve = readProperty }: Field,
  ): Field {
    const toContext = makeContextFactory(plan);
    const attempts = this.attempts.get(plan) ?? new WeakMap<object, Attempt>();
    this.attempts.set(plan, attempts);
    const refuse = (args: unknown[], denial: DenialError, state?: CallState): unknown =>
      this.denials.unless(state ?? CallState.of(plan, toContext(args)), () => {
        throw denial;
      });
    return {
      subscribe: async (...args) => {
        const operation = readOperation(args) ?? {};
        const { key } = readInfo(args).path;
        try {
          const events = await subscribe(...args);
          if (events instanceof WatchedStream) return events;
          const state = CallState.find(toContext(args));
          const watch = state && this.credentials.create().add(state);
          attempts.set(operation, { key, watch });
          return (watch && WatchedStream.over(events, watch)) ?? events;
        } catch (error) {
          // Nest 10's Mercurius sends a failed subscribe in a form that no client can read, so there
          // a denial goes out as the only event. Later majors' denials are no HttpExceptions.
          if (!(error instanceof HttpException && 'extensions' in error)) throw error;
          attempts.set(operation, { key, denial: error });
          return Readable.from([{}]);
        }
      },
      resolve(...args) {
        const { key, watch, denial } = attempts.get(readOperation(args) ?? {}) ?? {};
        if (denial) throw denial;
        if (key !== readInfo(args).path.key)
          return refuse(args, new DenialError('forbidden', 'the field was never subscribed to'));
        const ending = watch?.ending;
        return ending ? refuse(args, ending.denial, ending.state) : resolve(...args);
      },
    };
  }
}

/** Gives each call a copy of `info`. It holds a call's state, and the `__resolveType` calls of a list share theirs. */
export function withOwnInfo(resolve: Resolve): Resolve {
  return (...args) => resolve(...args.with(findInfoIndex(args), { ...readInfo(args) }));
}

function makeContextFactory({ type, handler }: Plan): (args: unknown[]) => ExecutionContext {
  const callback = (type.prototype as Record<string, Resolve>)[handler];
  return (args) => {
    const context = new ExecutionContextHost(args, type, callback);
    context.setType('graphql');
    return context;
  };
}

/** What GraphQL does for a field that has no resolver. */
export function readProperty(source: unknown, ...rest: unknown[]): unknown {
  const { fieldName } = readInfo([source, ...rest]);
  const value = (source as Record<string, unknown> | null | undefined)?.[fieldName];
  return typeof value === 'function' ? (value as Resolve).apply(source, rest) : value;
}
