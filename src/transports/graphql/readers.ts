import { type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Call } from '../../core/call.js';
import type { DenialError } from '../../core/errors/denial.js';
import type { Candidate, Outcomes, RuleTester } from '../../core/fields/level.js';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import { decideEach } from '../../core/policies/decide-lists.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { PrincipalState } from '../../core/principal/principal.js';
import { Evaluation } from '../../core/rules/context.js';
import type { Rule } from '../../core/rules/rule.js';
import { toText } from '../../core/values.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import { Decisions } from '../../nest/pipeline/decisions.js';
import { AppAccess, findEvaluation } from '../../nest/pipeline/objects.js';
import { GraphqlCall, hasRequest, listPaths, readInfo, readOperation } from './graphql.call.js';
import { graphqlTransport, noteDenial } from './graphql.transport.js';

/** The objects that wait for one rule to be tested. */
interface Batch {
  readonly objects: unknown[];
  readonly passes: Promise<boolean[]>;
}

/** What a rule has said of a level of one object. */
type Outcome = Outcomes;

const PASSED: Outcome = [['holds']];
const FAILED: Outcome = [['fails']];

/**
 * Tests rules for the caller to whom the objects below one endpoint are served. GraphQL resolves
 * one object at a time, so this gathers them into batches, and remembers each outcome.
 */
export class Reader implements RuleTester {
  private evaluation: MaybePromise<Evaluation> | undefined;
  private readonly batches = new Map<string, Map<Rule, Batch>>();
  private readonly outcomes = new WeakMap<object, Map<string, MaybePromise<Outcome>>>();
  private readonly ruleNumbers = new Map<Rule, number>();

  constructor(
    readonly caller: PrincipalState | undefined,
    readonly call: Call,
    private readonly makeEvaluation: () => MaybePromise<Evaluation>,
  ) {}

  findType(resource: string): MaybePromise<ResourceType> {
    return andThen((this.evaluation ??= this.makeEvaluation()), (evaluation) =>
      evaluation.findType(resource),
    );
  }

  /** Drops what is known of an object. A resolver has given it anew, and may have changed it. */
  forget(object: unknown): void {
    this.outcomes.delete(object as object);
  }

  /** Tests one rule on a level of one object. A second of either would get no outcome, and so would fail. */
  test(
    rules: readonly Rule[],
    type: ResourceType,
    candidates: readonly Candidate[],
  ): MaybePromise<Outcome> {
    const rule = rules[0] as Rule;
    if (!this.ruleNumbers.has(rule)) this.ruleNumbers.set(rule, this.ruleNumbers.size);
    const object = candidates[0]?.object;
    const key = `${type.name} ${this.ruleNumbers.get(rule)}`;
    const known = this.outcomes.get(object as object) ?? new Map<string, MaybePromise<Outcome>>();
    const kept = known.get(key);
    if (kept) return kept;

    const batch = this.findBatch(rule, type);
    const index = batch.objects.push(object) - 1;
    const pending = batch.passes.then((passes) => {
      const outcome = passes[index] === true ? PASSED : FAILED;
      known.set(key, outcome);
      return outcome;
    });
    known.set(key, pending);
    if (typeof object === 'object' && object !== null) this.outcomes.set(object, known);
    return pending;
  }

  /** The batch that is tested in the next turn of the event loop. With it, the queries do not grow with a list. */
  private findBatch(rule: Rule, type: ResourceType): Batch {
    const waiting = this.batches.get(type.name) ?? new Map<Rule, Batch>();
    this.batches.set(type.name, waiting);
    const known = waiting.get(rule);
    if (known) return known;

    const objects: unknown[] = [];
    const passes = nextTurn().then(async () => {
      waiting.delete(rule);
      const evaluation = await (this.evaluation ??= this.makeEvaluation());
      evaluation.forgetObjects();
      return decideEach(rule, evaluation, type, objects);
    });
    const batch = { objects, passes };
    waiting.set(rule, batch);
    return batch;
  }
}

/** The readers of one operation. */
interface OperationReaders {
  readonly byPath: Map<string | undefined, Reader>;
  readonly lastByEndpoint: Map<string, Reader>;
}

/** Tells for whom a field is served: the caller of the nearest endpoint above it that has one. */
@Injectable()
export class Readers {
  private readonly operations = new WeakMap<object, OperationReaders>();

  constructor(
    @Inject(AppAccess) readonly app: AppAccess,
    @Inject(Decisions) private readonly decisions: Decisions,
  ) {}

  /** Sets the reader for the fields below an endpoint that has passed. A nested one with no caller changes nothing. */
  enter(name: string, args: unknown[], isRoot: boolean): void {
    const context = toContext(args);
    const state = CallState.find(context);
    const readers = this.findReaders(args);
    if (!readers || !(isRoot || state?.caller)) return;
    const last = readers.lastByEndpoint.get(name);
    const call = state?.call ?? new GraphqlCall(context);
    const isShared = last && last.caller === state?.caller && this.asksTheSame(last, call, args);
    const reader = isShared ? last : this.makeReader(name, call, state);
    readers.lastByEndpoint.set(name, reader);
    readers.byPath.set(listPaths(readInfo(args).path)[0], reader);
  }

  /** The reader of the nearest endpoint above a field. With none, the field is served as to an anonymous caller. */
  find(name: string, args: unknown[]): Reader {
    const byPath = this.findReaders(args)?.byPath;
    const path = listPaths(readInfo(args).path).find((one) => byPath?.has(one));
    return byPath?.get(path) ?? this.makeAnonymous(name, new GraphqlCall(toContext(args)));
  }

  /** Records the denial of a field, and gives its error. */
  deny(name: string, { caller }: Reader, args: unknown[], denial: DenialError): Error {
    const call = new GraphqlCall(toContext(args));
    const overflow = graphqlTransport.countDenial?.(name, denial, call);
    if (overflow) return overflow;
    const note = noteDenial(undefined, denial, call);
    return this.decisions.deny({ endpoint: name, caller, call, note }, denial, graphqlTransport);
  }

  /**
   * Whether a call may share the reader of the one before, and with it the queries, as the items of a
   * list do. A check may read the arguments, so they must be the same. Those of a reference are only
   * its key, unless an anonymous caller's tenant is read from them.
   */
  private asksTheSame(last: Reader, call: Call, args: unknown[]): boolean {
    const isReference = readInfo(args).fieldName === '_entities';
    const mayNameTenant = !last.caller && Boolean(this.app.tenants);
    if (isReference && !mayNameTenant) return true;
    return isDeepStrictEqual(last.call.params, call.params);
  }

  private makeReader(name: string, call: Call, state: CallState | undefined): Reader {
    if (!state?.caller) return this.makeAnonymous(name, call);
    return new Reader(state.caller, call, () => findEvaluation(state, this.app));
  }

  private makeAnonymous(name: string, call: Call): Reader {
    const { app } = this;
    return new Reader(undefined, call, () =>
      andThen(
        app.tenants?.named(call),
        (tenant) => new Evaluation(app, name, undefined, call, toText(tenant)),
      ),
    );
  }

  /** The readers of the operation. A context that was made without us has none, since many callers may share it. */
  private findReaders(args: unknown[]): OperationReaders | undefined {
    const operation = readOperation(args);
    if (!operation || !hasRequest(operation)) return undefined;
    const readers = this.operations.get(operation) ?? {
      byPath: new Map(),
      lastByEndpoint: new Map(),
    };
    this.operations.set(operation, readers);
    return readers;
  }
}

function toContext(args: unknown[]): ExecutionContext {
  const context = new ExecutionContextHost(args);
  context.setType('graphql');
  return context;
}
