// Follows references, which a filter cannot. Each step to another collection becomes a search for
// the ids of the documents that pass there, and the condition then compares the reference with those.
import { ConditionNames } from '../../core/policies/inquiry.js';
import { dropFirstName } from '../../core/policies/rest.js';
import { ALL, type Condition, join, negate, some } from '../../core/rules/condition.js';
import { readField } from '../../core/values.js';
import { inBatches } from '../lookup.js';
import { fail, refuser } from '../refuse.js';
import type { RelatedRows } from '../related-rows.js';
import { group, nor, type Part, Writer } from './filter.js';
import { findCounted, findReference, type IdField, type Reference } from './references.js';
import {
  type Filter,
  findMember,
  findTop,
  listStoredForms,
  type Model,
  type Place,
  readIdText,
} from './schema.js';

export const ADAPTER = 'mongooseSource';

/** MongoDB takes a query of at most 16 MB, and an ObjectId in a list takes 20 bytes. */
const MAX_IDS = 250_000;
const MAX_IDS_IN_BATCH = 50_000;

/** Gives a condition that follows no reference, from what the searches have found. */
type Resolved = () => Condition;

/** Looks for the documents of one collection that meet a condition. */
export interface Search {
  /** The field whose ids are wanted. */
  readonly field: IdField;
  /** Its result will be negated, so it also finds the documents of which the answer is unknown. */
  readonly isNegated: boolean;
  readonly condition: Resolved;
  /** The searches that it needs. */
  readonly steps: readonly Step[];
  /** Only these ids are looked at. Without it, the whole collection is. */
  among?: Set<string>;
  readonly found: Set<string>;
}

interface Step {
  /** The path of the reference in the document. */
  readonly path: string;
  readonly search: Search;
}

/** The searches of one question or list. Equal steps share one, so their number grows with the depth of a rule and no faster. */
export class Searches {
  /** Each stands after all that it needs. */
  private readonly all = new Map<string, Search>();
  private readonly names = new ConditionNames();

  /** @param queryOptions Hold the session, if there is one. */
  constructor(
    private readonly related: RelatedRows,
    private readonly queryOptions: object = {},
  ) {}

  /** Plans the searches for a condition on all documents of a model. It throws for one that no query can express. */
  planFilter(model: Model, condition: Condition): Resolved {
    return this.plan(model, condition, false, []);
  }

  /** Plans a search among some ids. */
  planAmong(
    field: IdField,
    condition: Condition,
    isNegated: boolean,
    ids: Iterable<string>,
  ): Search {
    const search = this.planSearch(field, condition, isNegated);
    search.among ??= new Set();
    for (const id of ids) search.among.add(id);
    return search;
  }

  /** Gives what the documents behind a reference must meet, or `undefined` if it is enough that the reference is set. */
  findTest({ foreign, holdsKey }: Reference, condition: Condition): Condition | undefined {
    const test = join('and', [findCounted(foreign.model, this.related), condition]);
    return holdsKey && test.kind === 'all' ? undefined : test;
  }

  /** Runs the searches one after another, since a session takes one query at a time. */
  async run(except?: Search): Promise<void> {
    const searches = [...this.all.values()];
    for (const search of searches.toReversed()) await this.narrowSteps(search);
    for (const search of searches) if (search !== except) await this.findIds(search);
  }

  /** Writes the filters that find the documents of a search, once those that it needs have run. */
  listFilters(search: Search): Filter[] {
    const writer = new Writer(ADAPTER, search.field.model, true);
    const condition = search.condition();
    // Mongoose changes a filter as it casts it, so each query gets its own.
    const writeTest = (): Part =>
      search.isNegated ? nor(writer.write(condition, false)) : writer.write(condition);
    return listBatches(search)
      .map((among) => group('$and', [among, writeTest()]))
      .filter((part) => part !== false)
      .map((part) => writer.toFilter(part));
  }

  private planSearch(field: IdField, condition: Condition, isNegated: boolean): Search {
    const { model, path } = field;
    const name = `${model.modelName} ${path} ${isNegated} ${this.names.find(condition)}`;
    const known = this.all.get(name);
    if (known) return known;
    const steps: Step[] = [];
    const resolved = this.plan(model, condition, isNegated, steps);
    const search = { field, isNegated, condition: resolved, steps, found: new Set<string>() };
    this.all.set(name, search);
    return search;
  }

  private plan(model: Model, whole: Condition, startsNegated: boolean, steps: Step[]): Resolved {
    const visit = (part: Condition, place: Place, isNegated: boolean): Resolved => {
      if ('conditions' in part) {
        const alternatives = part.kind === 'or' ? joinSteps(part.conditions) : part.conditions;
        const parts = alternatives.map((one) => visit(one, place, isNegated));
        return () =>
          join(
            part.kind,
            parts.map((one) => one()),
          );
      }
      if (part.kind === 'not') {
        const inner = visit(part.condition, place, !isNegated);
        return () => negate(inner());
      }
      if (!('path' in part)) return () => part;

      const [name = ''] = part.path;
      const asksIfAbsent = part.path.length === 1 && part.kind === 'value' && part.value === null;
      if (!leadsInside(part) && !asksIfAbsent) return () => part;
      const refuse = refuser(ADAPTER, [place.inDocument + part.path.join('.')]);
      const reference = findReference(place, name, refuse);
      if (reference && asksIfAbsent) {
        if (reference.isList) refuse(`'${name}' may hold several documents. Use { none: {} }.`);
        return visit(negate(some([name], ALL)), place, isNegated);
      }
      if (reference) return follow(reference, dropFirstName(part), place, isNegated);

      const member = findMember(place, name);
      if (member?.kind !== 'object' || asksIfAbsent) return () => part;
      const inner = visit(dropFirstName(part), member.place, isNegated);
      return () => some([name], inner());
    };

    const follow = (
      to: Reference,
      inner: Condition,
      place: Place,
      isNegated: boolean,
    ): Resolved => {
      const path = to.local.path.split('.');
      const test = this.findTest(to, inner);
      if (!test) return () => isSet(to.local);
      const search = this.planSearch(to.foreign, test, isNegated);
      steps.push({ path: place.inDocument + to.local.path, search });
      // The local field is checked now, since a search that finds nothing leaves no test of it.
      new Writer(ADAPTER, model, true).write({ kind: 'id', path, id: '0' }, !isNegated, place);
      return () =>
        join(
          'or',
          Array.from(search.found, (id) => ({ kind: 'id', path, id })),
        );
    };

    const resolved = visit(whole, findTop(model), startsNegated);
    new Writer(ADAPTER, model, true).write(resolved(), !startsNegated);
    return resolved;
  }

  /** Limits each next search to the documents that those of this one refer to. */
  private async narrowSteps(search: Search): Promise<void> {
    if (!search.among) return;
    const { model } = search.field;
    for (const { path, search: next } of search.steps) {
      next.among ??= new Set();
      for (const among of listBatches(search)) {
        const values = await model.distinct(path, among as Filter).setOptions(this.queryOptions);
        for (const id of readIds(next.field, values, [])) next.among.add(id);
      }
    }
  }

  private async findIds(search: Search): Promise<void> {
    const { field, found } = search;
    const options = { ...this.queryOptions, lean: true, limit: MAX_IDS + 1 };
    for (const filter of this.listFilters(search)) {
      const documents = await field.model.find(filter, { [field.path]: 1 }, options);
      if (documents.length > MAX_IDS) {
        fail(
          ADAPTER,
          `a rule follows a reference to over ${MAX_IDS} documents of ${field.model.modelName}, which no filter can list. Copy the field that it reads into the documents that refer to them.`,
        );
      }
      for (const id of readIds(field, documents, field.path.split('.'))) found.add(id);
    }
  }
}

function leadsInside(part: Condition): part is Extract<Condition, { path: unknown }> {
  return part.kind === 'some' || ('path' in part && part.path.length > 1);
}

/** Joins the alternatives that lead into the same field, so that a caller's long list takes one search. */
function joinSteps(alternatives: readonly Condition[]): Condition[] {
  const others: Condition[] = [];
  const byField = new Map<string, Condition[]>();
  for (const part of alternatives) {
    const name = leadsInside(part) ? part.path[0] : undefined;
    if (name === undefined) others.push(part);
    else if (!byField.get(name)?.push(dropFirstName(part)))
      byField.set(name, [dropFirstName(part)]);
  }
  return [...others, ...Array.from(byField, ([name, inner]) => some([name], join('or', inner)))];
}

/** Gives the condition that a field holds an id. */
function isSet({ path, member }: IdField): Condition {
  const names = path.split('.');
  if (member.isList) return some(names, ALL);
  const isNotNull = negate({ kind: 'value', path: names.slice(-1), value: null });
  return names.length > 1 ? some(names.slice(0, -1), isNotNull) : isNotNull;
}

/** Lists the filters for the ids that a search looks at, as many as it needs. */
function listBatches({ among, field: { model, path, member } }: Search): Part[] {
  if (!among) return [true];
  const values = [...among].flatMap((id) => listStoredForms(model, member.type, id));
  return inBatches(values, MAX_IDS_IN_BATCH).map((batch) => ({
    [path]: model.base.trusted({ $in: batch }),
  }));
}

/** Reads the ids at a path, through any lists. A plugin may have populated them. */
export function readIds(field: IdField, value: unknown, path: readonly string[]): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => readIds(field, item, path));
  const [name, ...rest] = path;
  if (name !== undefined) return readIds(field, readField(value, name), rest);
  const { type } = field.member;
  const id = readIdText(type, value) ?? readIdText(type, readField(value, '_id'));
  return id === undefined ? [] : [id];
}
