import { Inject, Injectable } from '@nestjs/common';
import { DenialError } from '../../core/errors/denial.js';
import { isOpaque } from '../../core/fields/json.js';
import { type Candidate, decideLevel } from '../../core/fields/level.js';
import { findObjects } from '../../core/fields/originals.js';
import { Redaction } from '../../core/fields/redact.js';
import type { RowSearch } from '../../core/fields/undeclared-rows.js';
import { findRowLists } from '../../core/fields/wrappers.js';
import {
  andThen,
  attempt,
  inTurn,
  isPending,
  type MaybePromise,
} from '../../core/maybe-promise.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import { isRecord } from '../../core/values.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { mapAnswer, startProof } from '../../nest/pipeline/answer.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import { Decisions } from '../../nest/pipeline/decisions.js';
import { AppAccess, withType } from '../../nest/pipeline/objects.js';
import { Pipeline } from '../../nest/pipeline/pipeline.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { Served } from '../../nest/plans/stages.js';
import { failField } from './denial-limit.js';
import { readProperty } from './field-checks.js';
import { GraphqlCall, readOperation } from './graphql.call.js';
import { graphqlTransport } from './graphql.transport.js';
import {
  countLists,
  hideAllBut,
  type Judge,
  leaveOut,
  toValueOrError,
  type Verdicts,
} from './lists.js';
import {
  type Field,
  isObjectType,
  isUnionOrInterface,
  readTypeName,
  type Resolve,
  type SchemaType,
} from './schema.js';
import type { ServedTypes } from './served-types.js';

/** What a field may give beside the objects of its resource. */
interface Contents {
  /** A page, whose rows no guarded type proves. */
  readonly mayBePage: boolean;
  /** Objects of any kind, as a union does. Only those that the source knows are proved. */
  readonly isMixed: boolean;
}

/** These can hold no object. */
const SIMPLE_SCALARS = ['String', 'Int', 'Float', 'Boolean', 'ID'];

/**
 * Watches the fields whose type has no `@Serves`, and so no check of its own. It proves what an
 * endpoint of a resource gives there and, under `strict: '0.3'`, looks for rows in all of them.
 */
@Injectable()
export class UnguardedTypes {
  /** By operation: the call that subscribed, since its events are resolved with other arguments. */
  private readonly subscribers = new WeakMap<object, Map<Plan, CallState | undefined>>();
  /** By operation and field: the error for a row. A long list then gives one line in the log. */
  private readonly refusals = new WeakMap<object, Map<string, Error>>();

  constructor(
    @Inject(AppAccess) private readonly app: AppAccess,
    @Inject(Pipeline) private readonly pipeline: Pipeline,
    @Inject(Decisions) private readonly decisions: Decisions,
  ) {}

  /** @param plan That of the field's method, if it has one. */
  watchField(types: ServedTypes, path: string, field: Field, plan: Plan | undefined): void {
    const { resources, undeclaredRows } = this.app;
    if (!resources.hasPolicies || path.startsWith('__')) return;
    const type = types.schema.getTypeMap()[readTypeName(field.type)];
    if (!type) return;

    if (plan && needsProof(types, type, plan))
      this.addProof(field, plan, describeContents(types, field, type, plan));
    const findsRows = plan ? plan.stages.findsRows : undeclaredRows && resources.withSource.length;
    if (!findsRows) return;
    if (mayHoldUndeclared(types, type)) {
      const place = plan?.name ?? path;
      field.resolve = this.withRowSearch(place, field.resolve ?? readProperty, types, type);
    }
    if (plan) field.resolve = this.withErrorSearch(plan, field.resolve ?? readProperty);
  }

  /** Leaves out the objects that are another tenant's, or that are listed and fail their rule. A page that holds one is refused. */
  private addProof(field: Field, plan: Plan, contents: Contents): void {
    const { subscribe, resolve = readProperty } = field;
    const shape = String(field.type);
    if (subscribe) {
      field.subscribe = async (...args) => {
        const events = await subscribe(...args);
        const ofOperation = findOrAdd(this.subscribers, readOperation(args));
        ofOperation.set(plan, CallState.find(toContext(args)));
        return events;
      };
    }
    const prove = async (args: unknown[]): Promise<unknown> => {
      const value = await resolve(...args);
      const subscribed = this.subscribers.get(readOperation(args) ?? {})?.get(plan);
      const state = subscribed ?? findState(plan, args);
      const { pipeline } = this;
      const judge: Judge = (items) =>
        pipeline.afterHandler(state, () => this.findForbidden(state, items, contents));
      return leaveOut(value, countLists(shape), args, judge, () => {
        if (!shape.endsWith('!')) return null;
        const reason =
          'the caller may not read the object that it gave, and the field cannot be null';
        return pipeline.afterHandler(state, () => {
          throw new DenialError('resource_not_found', reason);
        });
      });
    };
    field.resolve = (...args) => prove(args).catch((error: unknown) => failField(error, args));
  }

  private findForbidden(
    state: CallState,
    items: unknown[],
    { mayBePage, isMixed }: Contents,
  ): MaybePromise<Verdicts> {
    const served = state.plan.stages.served as Served;
    const objects = items.filter((item) => !isOpaque(item));
    return withType(state, this.app, served.resource, async (evaluation, type) => {
      const prove = async (rows: unknown[], leavesOut: boolean): Promise<readonly Candidate[]> => {
        const proof = startProof(state, this.app, evaluation, type, leavesOut);
        const tester = proof.identify(new Redaction(evaluation, { proof, search: undefined }));
        const candidates = rows.map((object) => ({ object }));
        const question = { objects: proof, fields: 'none' } as const;
        return (await decideLevel(tester, type, candidates, question)).served;
      };
      evaluation.forgetObjects();
      const inPage = mayBePage ? findRowsInPage(objects[0], served, type) : [];
      if (inPage.length > 0) await prove(inPage, false);
      const rows = isMixed ? objects.filter((one) => isOwnRow(one, type)) : objects;
      return hideAllBut(await prove(rows, true), rows);
    });
  }

  private withRowSearch(
    place: string,
    resolve: Resolve,
    types: ServedTypes,
    type: SchemaType,
  ): Resolve {
    const guarded = listMembers(types, type).map(({ name }) => types.resources.get(name));
    const inspect = (search: RowSearch, value: object): void => {
      if (isScalar(type)) {
        const row = search.find(value, 0);
        const fix = 'Answer with a type that has @Serves, or use AuthzService.redact().';
        if (row) search.report(row, `its ${type.name}`, fix);
        return;
      }
      const resource = search.recognize(value);
      if (resource === undefined || guarded.includes(resource)) return;
      const fix = `Put @Serves('${resource}') on that type, or @Serves(false) if it is meant.`;
      search.report({ resource, object: value, path: [] }, `its type ${type.name}`, fix);
    };

    const check = (value: unknown, search: RowSearch): unknown => {
      if (isOpaque(value) || value instanceof Error) return value;
      if (!isScalar(type) && (Array.isArray(value) || value instanceof Set)) {
        const items = [...(value as Iterable<unknown>)];
        // An item that rejects is GraphQL's to report, in its place.
        const loading = items.some(isPending) ? Promise.all(items.map(toValueOrError)) : items;
        return andThen(loading, (loaded) => inTurn(loaded, (item) => check(item, search)));
      }
      return mapAnswer(value, (one) => {
        if (!isOpaque(one)) inspect(search, one as object);
        return one;
      });
    };

    return (...args) =>
      andThen(resolve(...args), (value) => {
        if (isOpaque(value) || value instanceof Date) return value;
        return andThen(this.app.undeclaredRows?.startSearch(place, undefined), (search) =>
          this.refuseOnce(place, args, () => check(value, search as RowSearch)),
        );
      });
  }

  private withErrorSearch(plan: Plan, resolve: Resolve): Resolve {
    return (...args) =>
      attempt(
        () => resolve(...args),
        (error) => this.pipeline.checkError(findState(plan, args), error),
      );
  }

  /** Runs a search, and records its denial once for each operation. */
  private refuseOnce(place: string, args: unknown[], search: () => unknown): unknown {
    const toError = (error: unknown): Error => {
      if (!(error instanceof DenialError)) return error as Error;
      const known = findOrAdd(this.refusals, readOperation(args));
      const context = toContext(args);
      const asked = {
        endpoint: place,
        caller: CallState.find(context)?.caller,
        call: new GraphqlCall(context),
      };
      const overflow = graphqlTransport.countDenial?.(place, error, asked.call);
      if (overflow) return overflow;
      const refusal = known.get(place) ?? this.decisions.deny(asked, error, graphqlTransport);
      known.set(place, refusal);
      return refusal;
    };
    return attempt(search, (error) => failField(toError(error), args));
  }
}

/** Whether an endpoint gives objects of its resource that no guarded type proves. */
function needsProof(types: ServedTypes, type: SchemaType, plan: Plan): boolean {
  const { served } = plan.stages;
  if (!served) return false;
  if (types.resources.get(type.name) === served.resource) return asksMoreThanType(plan, served);
  if (!isObjectType(type)) return served.isList && mayHoldUndeclared(types, type);
  if (types.findServes(type) !== undefined) return false;
  if (types.leadingToResource.has(type.name) && !served.isList) return false;
  // Where the resource has a type of its own, another type is most likely something else.
  return served.isList || ![...types.resources.values()].includes(served.resource);
}

/** A guarded type tests `read` and the tenant. It knows neither the parents that a call names, nor the action of its list. */
function asksMoreThanType({ parents }: Plan, { isList, proof }: Served): boolean {
  return parents.ofList.length > 0 || (isList && !proof.actions.includes('read'));
}

function describeContents(
  types: ServedTypes,
  field: Field,
  type: SchemaType,
  plan: Plan,
): Contents {
  const isProvedBelow =
    types.leadingToResource.has(type.name) && !asksMoreThanType(plan, plan.stages.served as Served);
  return {
    mayBePage: countLists(String(field.type)) === 0 && !isProvedBelow,
    isMixed: !isObjectType(type),
  };
}

function findRowsInPage(page: unknown, { at, isList }: Served, type: ResourceType): object[] {
  if (at !== undefined) return findObjects(page, at.split('.'));
  if (!isList || isOpaque(page) || isOwnRow(page, type)) return [];
  // A JSON scalar may be the list itself.
  return findObjects(findRowLists(Array.isArray(page) ? { page } : (page as object), type));
}

function isOwnRow(object: unknown, { source }: ResourceType): boolean {
  return isRecord(object) && source?.recognize?.(object) === 'own';
}

function mayHoldUndeclared(types: ServedTypes, type: SchemaType): boolean {
  if (isScalar(type)) return !SIMPLE_SCALARS.includes(type.name) && !('getValues' in type);
  const said = listMembers(types, type).map((member) => types.findServes(member));
  return said.includes(undefined) && !said.includes(false);
}

function isScalar(type: SchemaType): boolean {
  return !isObjectType(type) && !isUnionOrInterface(type);
}

function listMembers({ schema }: ServedTypes, type: SchemaType): readonly SchemaType[] {
  return isUnionOrInterface(type) ? schema.getPossibleTypes(type) : [type];
}

function findOrAdd<Key, Value>(
  byOperation: WeakMap<object, Map<Key, Value>>,
  operation: object = {},
): Map<Key, Value> {
  const kept = byOperation.get(operation) ?? new Map<Key, Value>();
  byOperation.set(operation, kept);
  return kept;
}

function findState(plan: Plan, args: unknown[]): CallState {
  const context = toContext(args);
  const state = CallState.find(context);
  return state?.plan === plan ? state : CallState.of(plan, context);
}

function toContext(args: unknown[]): ExecutionContextHost {
  const context = new ExecutionContextHost(args);
  context.setType('graphql');
  return context;
}
