import {
  type ExecutionContext,
  ForbiddenException,
  HttpException,
  Inject,
  Injectable,
} from '@nestjs/common';
import { Readable } from 'node:stream';
import { DenialError } from '../../core/errors/denial.js';
import { andThen, attempt, isPending, type MaybePromise } from '../../core/maybe-promise.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import { CredentialWatch, type Watch } from '../../nest/pipeline/credential-watch.js';
import { DenialHandler } from '../../nest/pipeline/decisions.js';
import { BothGuards, Pipeline } from '../../nest/pipeline/pipeline.js';
import type { Plan } from '../../nest/plans/plan.js';
import { keepVerdict } from './early-verdicts.js';
import { infoIndex, infoOf, operationOf } from './graphql.call.js';
import { hasRequest } from './graphql.request.js';
import { InStep } from './in-step.js';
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
  /** By operation. The wraps of one subscription share them, since a plugin may replace half of one. */
  private readonly attempts = new WeakMap<Plan, WeakMap<object, Attempt>>();

  constructor(
    @Inject(BothGuards) private readonly guards: BothGuards,
    @Inject(DenialHandler) private readonly denials: DenialHandler,
    @Inject(Pipeline) private readonly pipeline: Pipeline,
    @Inject(CredentialWatch) private readonly credentials: CredentialWatch,
  ) {}

  /** Puts each call to the two guards first. The app's other guards stay off, as it has set them. */
  guarded(plan: Plan, resolve: Resolve = readProperty): Resolve {
    const check = this.checkOf(plan);
    return (...args) => andThen(check(args), () => resolve(...args));
  }

  /**
   * The same, for a `resolve` that may run the guards itself, which then need not decide again.
   *
   * @param nests Nest's call of the method, if that runs the guards. A denial is replayed there, for the app's filters.
   */
  early(plan: Plan, resolve: Resolve = readProperty, nests?: Resolve): Resolve {
    const check = this.checkOf(plan);
    return (...args) => {
      const passed = (): unknown => {
        keepVerdict(args, plan);
        return resolve(...args);
      };
      const checking = check(args);
      if (!isPending(checking)) return passed();
      return checking.then(passed, (error: unknown) => {
        if (!nests) throw error;
        keepVerdict(args, plan, { error });
        return nests(...args);
      });
    };
  }

  /** Holds a `@CanList` field to its `@Where()`. Nest may run no interceptor there. */
  listing(plan: Plan, resolve: Resolve): Resolve {
    const contextOf = contextsFor(plan);
    return async (...args) => {
      const answer = await resolve(...args);
      const context = contextOf(args);
      return this.pipeline.checkList(
        CallState.find(context) ?? CallState.of(plan, context),
        answer,
      );
    };
  }

  /** It rejects and never throws: GraphQL would drop the pending items of a list, and leave their denials unhandled. */
  private checkOf(plan: Plan): (args: unknown[]) => MaybePromise<void> {
    const contextOf = contextsFor(plan);
    const inStep = new InStep();
    const allow = (passed: boolean): void => {
      if (!passed) throw new ForbiddenException();
    };
    return (args) => {
      const checking = attempt(
        () => andThen(this.guards.canActivate(contextOf(args)), allow),
        (error) => Promise.reject(error as Error),
      );
      if (!isPending(checking)) return undefined;
      const operation = operationOf(args);
      return operation && hasRequest(operation) ? inStep.wait(operation, checking) : checking;
    };
  }

  /**
   * The guards run in `subscribe` alone, and `resolve` can be reached without it: by a subscription
   * that is sent as a plain request, or as a second root field, which Mercurius does not refuse.
   */
  subscription(plan: Plan, { subscribe = readProperty, resolve = readProperty }: Field): Field {
    const contextOf = contextsFor(plan);
    const attempts = this.attempts.get(plan) ?? new WeakMap<object, Attempt>();
    this.attempts.set(plan, attempts);
    const refuse = (args: unknown[], denial: DenialError, state?: CallState): unknown =>
      this.denials.unless(state ?? CallState.of(plan, contextOf(args)), () => {
        throw denial;
      });
    return {
      subscribe: async (...args) => {
        const operation = operationOf(args) ?? {};
        const { key } = infoOf(args).path;
        try {
          const events = await subscribe(...args);
          if (events instanceof WatchedStream) return events;
          const state = CallState.find(contextOf(args));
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
        const { key, watch, denial } = attempts.get(operationOf(args) ?? {}) ?? {};
        if (denial) throw denial;
        if (key !== infoOf(args).path.key)
          return refuse(args, new DenialError('forbidden', 'the field was never subscribed to'));
        const ending = watch?.ending;
        return ending ? refuse(args, ending.denial, ending.state) : resolve(...args);
      },
    };
  }
}

/** `info` carries a call's state, and the `__resolveType` calls of a list share theirs. */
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
export function readProperty(source: unknown, ...rest: unknown[]): unknown {
  const { fieldName } = infoOf([source, ...rest]);
  const value = (source as Record<string, unknown> | null | undefined)?.[fieldName];
  return typeof value === 'function' ? (value as Resolve).apply(source, rest) : value;
}
