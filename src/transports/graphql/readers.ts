import { type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { isDeepStrictEqual } from 'node:util';
import type { Call } from '../../core/call.js';
import type { DenialError } from '../../core/errors/denial.js';
import {
  type Candidate,
  decideLevel,
  type LevelQuestion,
  type Outcomes,
  type RuleTester,
} from '../../core/fields/level.js';
import {
  andThen,
  attempt,
  inTurn,
  isPending,
  type MaybePromise,
} from '../../core/maybe-promise.js';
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
import { failEach, hideAllBut, type Verdicts } from './lists.js';
import { ResourceOutcomes } from './outcomes.js';

/** The objects of one resource that resolvers have just given. */
interface Level {
  readonly objects: Set<unknown>;
  readonly verdicts: Promise<Verdicts>;
}

const OBJECT_ALONE: LevelQuestion = { objects: 'readable', fields: 'none' };

/**
 * Tests rules for the caller to whom the objects below one endpoint are served. GraphQL resolves
 * one field at a time, so this gathers their objects into batches, and remembers each outcome.
 */
export class Reader implements RuleTester {
  private evaluation: MaybePromise<Evaluation> | undefined;
  private readonly outcomes = new Map<string, ResourceOutcomes>();
  /** By the fields that are asked of them, and by resource. */
  private readonly levels = new Map<ReadonlySet<string>, Map<string, Level>>();

  constructor(
    readonly caller: PrincipalState | undefined,
    readonly call: Call,
    private readonly isMutation: boolean,
    private readonly makeEvaluation: () => MaybePromise<Evaluation>,
  ) {}

  findType(resource: string): MaybePromise<ResourceType> {
    return andThen(this.findEvaluation(), (evaluation) => evaluation.findType(resource));
  }

  /** Drops what is known of these objects. A resolver has given them anew, and may have changed them. */
  forget(objects: readonly unknown[]): void {
    for (const outcomes of this.outcomes.values()) outcomes.forget(objects);
  }

  /**
   * Finds the objects that the caller may not read. Once a row of a list has had to wait for that, the
   * objects of the rows after it are joined into one level, and so share one promise.
   *
   * @param fields Those that the query asks of the objects.
   */
  judge(
    resource: string,
    given: readonly unknown[],
    fields: ReadonlySet<string>,
  ): MaybePromise<Verdicts> {
    const level = this.levels.get(fields)?.get(resource);
    if (level) {
      for (const object of given) level.objects.add(object);
      return level.verdicts;
    }
    const verdicts = this.judgeLevel(resource, new Set(given), fields);
    if (isPending(verdicts)) this.startLevel(resource, fields);
    return verdicts;
  }

  private startLevel(resource: string, fields: ReadonlySet<string>): void {
    const objects = new Set<unknown>();
    const verdicts = Promise.resolve().then(() => {
      this.levels.delete(fields);
      return this.judgeLevel(resource, objects, fields);
    });
    const levels = this.levels.get(fields) ?? new Map<string, Level>();
    this.levels.set(fields, levels.set(resource, { objects, verdicts }));
  }

  private judgeLevel(
    resource: string,
    objects: Set<unknown>,
    fields: ReadonlySet<string>,
  ): MaybePromise<Verdicts> {
    const candidates = Array.from(objects, (object) => ({ object }));
    const decide = (type: ResourceType): MaybePromise<Verdicts> => {
      const admitting = decideLevel(this, type, candidates, OBJECT_ALONE);
      if (isPending(admitting)) this.findOutcomes(type).addFieldRules(fields, candidates);
      return andThen(admitting, ({ served }) =>
        andThen(this.testFields(type, served, fields), () => hideAllBut(served, objects)),
      );
    };
    return attempt(
      () => andThen(this.findType(resource), decide),
      (error) => failEach(objects, error),
    );
  }

  /** Tests fields ahead of GraphQL. Each then finds its outcome at once, however many aliases it has. */
  private testFields(
    type: ResourceType,
    served: readonly Candidate[],
    fields: ReadonlySet<string>,
  ): Promise<unknown> | undefined {
    const tests = Array.from(fields, (only) =>
      decideLevel(this, type, served, { objects: 'all', fields: { only } }),
    );
    // A rule that throws does so again for its field, where the error belongs.
    const pending = tests.filter((test) => isPending(test));
    return pending.length > 0 ? Promise.allSettled(pending) : undefined;
  }

  test(
    rules: readonly Rule[],
    type: ResourceType,
    candidates: readonly Candidate[],
  ): MaybePromise<Outcomes> {
    const outcomes = this.findOutcomes(type);
    return inTurn(rules, (rule) => outcomes.test(rule, candidates));
  }

  private findOutcomes(type: ResourceType): ResourceOutcomes {
    const known = this.outcomes.get(type.name);
    if (known) return known;
    const outcomes = new ResourceOutcomes(type, () => this.findEvaluation(), this.isMutation);
    this.outcomes.set(type.name, outcomes);
    return outcomes;
  }

  /** Once it has been made, no field waits for it. */
  private findEvaluation(): MaybePromise<Evaluation> {
    return (this.evaluation ??= andThen(this.makeEvaluation(), (made) => (this.evaluation = made)));
  }
}

function isMutation(args: unknown[]): boolean {
  return readInfo(args).operation?.operation === 'mutation';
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
    const reader = isShared ? last : this.makeReader(name, call, args, state);
    readers.lastByEndpoint.set(name, reader);
    readers.byPath.set(listPaths(readInfo(args).path)[0], reader);
  }

  /** The reader of the nearest endpoint above a field. With none, the field is served as to an anonymous caller. */
  find(name: string, args: unknown[]): Reader {
    const byPath = this.findReaders(args)?.byPath;
    const path = listPaths(readInfo(args).path).find((one) => byPath?.has(one));
    return byPath?.get(path) ?? this.makeAnonymous(name, new GraphqlCall(toContext(args)), args);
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

  private makeReader(
    name: string,
    call: Call,
    args: unknown[],
    state: CallState | undefined,
  ): Reader {
    if (!state?.caller) return this.makeAnonymous(name, call, args);
    return new Reader(state.caller, call, isMutation(args), () => findEvaluation(state, this.app));
  }

  private makeAnonymous(name: string, call: Call, args: unknown[]): Reader {
    const { app } = this;
    return new Reader(undefined, call, isMutation(args), () =>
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
