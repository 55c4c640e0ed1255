// What an answer may hold is decided here, and nowhere else. An answer is decided level by level:
// first its own objects, then the objects in one of their fields, and so on.
import { andThen, inTurn, type MaybePromise } from '../maybe-promise.js';
import { findReadRule } from '../policies/decide.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Rule } from '../rules/rule.js';

export type Data = Record<string, unknown>;

/** An object on its way into an answer. */
export interface Candidate {
  /** Rules are decided on this. */
  readonly object: unknown;
  /** The fields that it would be sent with. GraphQL has none yet, since it resolves them later. */
  readonly data?: Data;
}

/** What is asked about a level. Those who ask differ in these two ways, and in no other. */
export interface LevelQuestion {
  /**
   * Which objects may be served.
   * - `all`: every one. So it is for what a handler returns and what `AuthzService.redact` is given.
   * - `readable`: those that pass their tenant test and their `read` action. So it is for nested
   *   objects, and for all objects in GraphQL.
   */
  readonly objects: 'all' | 'readable';
  /**
   * Which fields are to be decided.
   * - `present`: those in the objects' `data`, for an answer that is copied.
   * - `only`: the one that GraphQL is about to resolve, whether or not the object has it.
   * - `none`: no field, where GraphQL leaves objects out of a list.
   */
  readonly fields: 'present' | 'none' | { readonly only: string };
}

export interface LevelVerdict<Item> {
  /** The candidates that may be served, in their order. */
  readonly served: readonly Item[];
  /** The fields that may be read, in the policy's order. No other may. */
  readonly fields: readonly FieldVerdict[];
  /** The one field that was asked for is not in `fields.read`, so no object was tested. */
  readonly isUnlisted?: true;
}

export interface FieldVerdict {
  readonly name: string;
  /** Whether it may be read in each of the served objects, or `true` for all of them. */
  readonly allowed: true | readonly boolean[];
}

/** Tests rules for one caller. It chooses when to ask the database, and never what is asked. */
export interface RuleTester {
  /**
   * Whether each candidate passes its tenant test and the rule.
   *
   * @param field The field whose rule it is. There is none for the object's own rule.
   */
  test(
    rule: Rule,
    type: ResourceType,
    candidates: readonly Candidate[],
    field?: string,
  ): MaybePromise<readonly boolean[]>;
}

const UNLISTED: LevelVerdict<never> = { served: [], fields: [], isUnlisted: true };

/** Says which objects of one resource may be served, and which of their fields may be read. */
export function decideLevel<Item extends Candidate>(
  tester: RuleTester,
  type: ResourceType,
  candidates: readonly Item[],
  { objects, fields }: LevelQuestion,
): MaybePromise<LevelVerdict<Item>> {
  const isUnlisted = typeof fields === 'object' && findFieldRule(type, fields.only) === undefined;
  if (isUnlisted) return UNLISTED;
  if (objects === 'all') return decideFields(tester, type, candidates, fields);
  return andThen(tester.test(findReadRule(type), type, candidates), (passes) =>
    decideFields(tester, type, keepPassing(candidates, passes), fields),
  );
}

/** Whether a field may be read in the served object at this index. */
export function mayRead({ allowed }: FieldVerdict, index: number): boolean {
  return allowed === true || allowed[index] === true;
}

/** Reads a field as JSON would, so what an object inherits is no field. */
export function readOwnField(data: Data, name: string): unknown {
  return Object.hasOwn(data, name) ? data[name] : undefined;
}

function keepPassing<Item>(items: readonly Item[], passes: readonly boolean[]): readonly Item[] {
  const allPass = passes.length === items.length && passes.every(Boolean);
  return allPass ? items : items.filter((_item, index) => passes[index]);
}

function decideFields<Item extends Candidate>(
  tester: RuleTester,
  type: ResourceType,
  served: readonly Item[],
  fields: LevelQuestion['fields'],
): MaybePromise<LevelVerdict<Item>> {
  if (fields === 'none' || served.length === 0) return { served, fields: [] };
  if (fields === 'present') return decidePresentFields(tester, type, served);
  const name = fields.only;
  const rule = findFieldRule(type, name);
  if (rule === undefined) return UNLISTED;
  if (rule === true) return { served, fields: [{ name, allowed: true }] };
  return andThen(tester.test(rule, type, served, name), (allowed) => ({
    served,
    fields: [{ name, allowed }],
  }));
}

/** Tests each rule once for the whole level, however many fields have it. */
function decidePresentFields<Item extends Candidate>(
  tester: RuleTester,
  type: ResourceType,
  served: readonly Item[],
): MaybePromise<LevelVerdict<Item>> {
  const listed = type.policy?.read;
  if (!listed) {
    const fields = listPresentFields(served).map((name): FieldVerdict => ({ name, allowed: true }));
    return { served, fields };
  }
  const tested = new Map<Rule, MaybePromise<readonly boolean[]>>();
  const verdicts = inTurn([...listed], ([name, rule]): MaybePromise<FieldVerdict> => {
    if (rule === true) return { name, allowed: true };
    // The database is not asked about a field that no object has.
    const isPresent = served.some(({ data }) => data && readOwnField(data, name) !== undefined);
    if (!isPresent) return { name, allowed: [] };
    const passes = tested.get(rule) ?? tester.test(rule, type, served, name);
    tested.set(rule, passes);
    return andThen(passes, (allowed) => ({ name, allowed }));
  });
  return andThen(verdicts, (fields) => ({ served, fields }));
}

/** A field's rule, `true` if it needs none, or `undefined` if no one may read it. With no list, all may be read. */
function findFieldRule({ policy }: ResourceType, name: string): Rule | true | undefined {
  return policy?.read ? policy.read.get(name) : true;
}

/** The names that any of the objects has. A function is left out, since a copied `toJSON` would give the whole object. */
function listPresentFields(candidates: readonly Candidate[]): string[] {
  const names = new Set<string>();
  for (const { data = {} } of candidates) {
    for (const name of Object.keys(data))
      if (name !== '__proto__' && typeof data[name] !== 'function') names.add(name);
  }
  return [...names];
}
