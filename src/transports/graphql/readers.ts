import { type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Call } from '../../core/call.js';
import type { DenialError } from '../../core/errors/denial.js';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import { decideEach } from '../../core/policies/decide.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { PrincipalState } from '../../core/principal/principal.js';
import { Evaluation } from '../../core/rules/context.js';
import type { Rule } from '../../core/rules/rule.js';
import { toText } from '../../core/values.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { AppAccess } from '../../nest/pipeline/app-access.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import { Decisions } from '../../nest/pipeline/decisions.js';
import { findEvaluation } from '../../nest/pipeline/objects.js';
import { denialNote } from './denial-notes.js';
import { GraphqlCall, infoOf, operationOf } from './graphql.call.js';
import { hasRequest } from './graphql.request.js';
import { graphqlTransport, trailOf } from './graphql.transport.js';

/** The objects that wait for one rule. */
interface Question {
  readonly objects: unknown[];
  readonly answers: Promise<boolean[]>;
}

/** The caller for whom the objects below one endpoint are served. */
export class Reader {
  private evaluation: MaybePromise<Evaluation> | undefined;
  private readonly questions = new Map<string, Map<Rule, Question>>();
  private readonly verdicts = new WeakMap<object, Map<string, MaybePromise<boolean>>>();

  constructor(
    readonly caller: PrincipalState | undefined,
    readonly call: Call,
    private readonly evaluate: () => MaybePromise<Evaluation>,
  ) {}

  typeOf(resource: string): MaybePromise<ResourceType> {
    return andThen(
      (this.evaluation ??= this.evaluate()),
      (evaluation) => evaluation.findType(resource) as MaybePromise<ResourceType>,
    );
  }

  /** A resolver has given the object anew, and may have changed it. */
  forget(object: unknown): void {
    this.verdicts.delete(object as object);
  }

  /** @param field The field whose rule it is, or `''` for the object's `read`. */
  holds(resource: string, field: string, rule: Rule, object: unknown): MaybePromise<boolean> {
    const key = `${resource} ${field}`;
    const known = this.verdicts.get(object as object) ?? new Map<string, MaybePromise<boolean>>();
    if (typeof object === 'object' && object !== null) this.verdicts.set(object, known);
    const verdict =
      known.get(key) ??
      this.ask(resource, rule, object).then((holds) => {
        known.set(key, holds);
        return holds;
      });
    known.set(key, verdict);
    return verdict;
  }

  /** All objects that come within one turn are decided together, so the queries do not grow with a list. */
  private async ask(resource: string, rule: Rule, object: unknown): Promise<boolean> {
    const open = this.questions.get(resource) ?? new Map<Rule, Question>();
    this.questions.set(resource, open);
    let question = open.get(rule);
    if (!question) {
      const objects: unknown[] = [];
      const answers = nextTurn().then(async () => {
        open.delete(rule);
        const type = await this.typeOf(resource);
        const evaluation = await (this.evaluation as MaybePromise<Evaluation>);
        evaluation.forgetObjects();
        return decideEach(rule, evaluation, type, objects);
      });
      open.set(rule, (question = { objects, answers }));
    }
    const index = question.objects.push(object) - 1;
    return (await question.answers)[index] === true;
  }
}

/** The readers of one operation. */
interface Places {
  readonly byPath: Map<string | undefined, Reader>;
  readonly lastOf: Map<string, Reader>;
}

/** Tells for whom a field is served: the caller of the nearest endpoint above it that has one. */
@Injectable()
export class Readers {
  private readonly operations = new WeakMap<object, Places>();

  constructor(
    @Inject(AppAccess) readonly app: AppAccess,
    @Inject(Decisions) private readonly decisions: Decisions,
  ) {}

  /** Call it once the endpoint has passed. One that is nested and has no caller leaves the reader as it is. */
  enter(name: string, args: unknown[], isRoot: boolean): void {
    const context = contextOf(args);
    const state = CallState.find(context);
    const places = this.placesOf(args);
    if (!places || !(isRoot || state?.caller)) return;
    // The items of a list share one, and with it their queries. A check may read the arguments, but a reference's are only its key.
    const last = places.lastOf.get(name);
    const call = state?.call ?? new GraphqlCall(context);
    const isSame =
      last !== undefined &&
      last.caller === state?.caller &&
      ((infoOf(args).fieldName === '_entities' && (last.caller || !this.app.tenants)) ||
        isDeepStrictEqual(last.call.params, call.params));
    const reader = isSame
      ? last
      : state?.caller
        ? new Reader(state.caller, call, () => findEvaluation(state, this.app))
        : this.anonymous(name, call);
    places.lastOf.set(name, reader);
    places.byPath.set(trailOf(infoOf(args).path)[0], reader);
  }

  at(name: string, args: unknown[]): Reader {
    const byPath = this.placesOf(args)?.byPath;
    const path = trailOf(infoOf(args).path).find((one) => byPath?.has(one));
    return byPath?.get(path) ?? this.anonymous(name, new GraphqlCall(contextOf(args)));
  }

  /** Records the denial of a field, and gives its error. */
  deny(name: string, { caller }: Reader, args: unknown[], denial: DenialError): Error {
    const call = new GraphqlCall(contextOf(args));
    const note = denialNote(undefined, denial, call);
    return this.decisions.deny({ endpoint: name, caller, call, note }, denial, graphqlTransport);
  }

  private anonymous(name: string, call: Call): Reader {
    const { app } = this;
    return new Reader(undefined, call, () =>
      andThen(
        app.tenants?.named(call),
        (tenant) => new Evaluation(app, name, undefined, call, toText(tenant)),
      ),
    );
  }

  /** A context that was made without us may be shared by many callers. */
  private placesOf(args: unknown[]): Places | undefined {
    const operation = operationOf(args);
    if (!operation || !hasRequest(operation)) return undefined;
    const places = this.operations.get(operation) ?? { byPath: new Map(), lastOf: new Map() };
    this.operations.set(operation, places);
    return places;
  }
}

function contextOf(args: unknown[]): ExecutionContext {
  const context = new ExecutionContextHost(args);
  context.setType('graphql');
  return context;
}
