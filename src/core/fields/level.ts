// What an answer may hold is decided here, and nowhere else. An answer is decided level by level:
// first its own objects, then the objects in one of their fields, and so on.
import { andThen, attempt, inTurn, type MaybePromise } from '../maybe-promise.js';
import type { Outcome } from '../policies/decide-lists.js';
import { findReadRule } from '../policies/decide.js';
import type { ResourceType } from '../policies/resource-type.js';
import { CREATE, type Rule } from '../rules/rule.js';

export type Data = Record<string, unknown>;

/** An object on its way into an answer. */
export interface Candidate {
  /** Rules are decided on this. */
  readonly object: unknown;
  /** The fields that it would be sent with. GraphQL has none yet, since it resolves them later. */
  readonly data?: Data;
}

/** What is asked about a level. Those who ask differ in these ways, and in no other. */
export interface LevelQuestion {
  /**
   * Which objects may be served.
   * - `all`: every one. So it is for what `AuthzService.redact` is given.
   * - `readable`: those that pass their tenant test and their `read` action. So it is for nested
   *   objects, and for the guarded types of GraphQL.
   * - a proof: those that it accepts. So it is for what a handler returns.
   */
  readonly objects: 'all' | 'readable' | Proof;
  /**
   * Which fields are to be decided.
   * - `present`: those in the objects' `data`, for an answer that is copied.
   * - `only`: the one that GraphQL is about to resolve, whether or not the object has it.
   * - `none`: no field, where objects are only left out or refused.
   */
  readonly fields: 'present' | 'none' | { readonly only: string };
  /** Whether the policy's actions are decided too. */
  readonly actions?: boolean;
  /** Further rules to decide with them, for `writable`. */
  readonly writes?: readonly Asked[];
}

/** What an endpoint asks of the objects that its handler returns. */
export interface Proof {
  readonly rule: Rule;
  /** Whether the call has tested this object already. */
  isProved(object: unknown): boolean;
  /** Throws the error with which the rule failed, unless it only shows that the rule cannot be decided. */
  tolerate(error: unknown): MaybePromise<void>;
  /** Says which candidates are served, or throws a denial for the whole answer. */
  judge(
    tester: RuleTester,
    candidates: readonly Candidate[],
    outcomes: readonly Outcome[],
  ): MaybePromise<readonly boolean[]>;
}

export interface LevelVerdict<Item> {
  /** The candidates that may be served, in their order. */
  readonly served: readonly Item[];
  /** The fields that may be read, in the policy's order. No other may. */
  readonly fields: readonly FieldVerdict[];
  /** The policy's actions, if they were asked for. */
  readonly actions?: readonly FieldVerdict[];
  readonly writes?: readonly FieldVerdict[];
  /** The one field that was asked for is not in `fields.read`, so no object was tested. */
  readonly isUnlisted?: true;
}

export interface FieldVerdict {
  readonly name: string;
  /** Whether it may be read in each of the served objects, or `true` for all of them. */
  readonly allowed: true | readonly boolean[];
}

/** For each rule, the outcome for each candidate. */
export type Outcomes = readonly (readonly Outcome[])[];

/** Tests rules for one caller. It chooses when to ask the database, and never what is asked. */
export interface RuleTester {
  /**
   * Puts each rule, with the tenant test, to each candidate.
   *
   * @param tellsGone The rule for which a row that is not there is told from one that fails.
   */
  test(
    rules: readonly Rule[],
    type: ResourceType,
    candidates: readonly Candidate[],
    tellsGone?: Rule,
  ): MaybePromise<Outcomes>;
  /** Whether a rule may be put to objects that are then left out. One that runs the app's code may not. */
  mayTestEarly?(rule: Rule, type: ResourceType): MaybePromise<boolean>;
}

/** A field or an action with its rule. `true` needs none, and `false` is a field that no object has. */
export type Asked = readonly [name: string, rule: Rule | boolean];

/** The objects that may be served, and what the rules that were tested with them say of each. */
interface Admitted<Item> {
  readonly served: readonly Item[];
  readonly tested: Map<Rule, readonly boolean[]>;
}

const UNLISTED: LevelVerdict<never> = { served: [], fields: [], isUnlisted: true };
const NOTHING: readonly never[] = [];

/**
 * Says which objects of one resource may be served, and which of their fields may be read. The rules
 * of the objects, of their fields and of their actions are tested together, so they share a query.
 */
export function decideLevel<Item extends Candidate>(
  tester: RuleTester,
  type: ResourceType,
  candidates: readonly Item[],
  question: LevelQuestion,
): MaybePromise<LevelVerdict<Item>> {
  const fields = listFields(type, candidates, question.fields);
  if (!fields) return UNLISTED;
  const actions = question.actions ? listActions(type) : NOTHING;
  const { writes = NOTHING } = question;
  const rules = listRules([fields, actions, writes]);

  const admitting = admitObjects(tester, type, candidates, question.objects, rules);
  return andThen(admitting, ({ served, tested }) => {
    if (served.length === 0) return { served, fields: NOTHING };
    const left = rules.filter((rule) => !tested.has(rule));
    return andThen(left.length > 0 ? tester.test(left, type, served) : NOTHING, (outcomes) => {
      for (const [at, rule] of left.entries()) tested.set(rule, toPasses(outcomes[at]));
      const toVerdict = ([name, rule]: Asked): FieldVerdict => {
        if (rule === true) return { name, allowed: true };
        return { name, allowed: (rule && tested.get(rule)) || NOTHING };
      };
      return {
        served,
        fields: fields.map(toVerdict),
        actions: actions.map(toVerdict),
        writes: writes.map(toVerdict),
      };
    });
  });
}

/** Whether a field may be read in the served object at this index. */
export function mayRead({ allowed }: FieldVerdict, index: number): boolean {
  return allowed === true || allowed[index] === true;
}

/** Reads a field as JSON would, so what an object inherits is no field. */
export function readOwnField(data: Data, name: string): unknown {
  return Object.hasOwn(data, name) ? data[name] : undefined;
}

// The objects.

/** @param rules Those of the fields and actions, of which it tests as many as it can in the same query. */
function admitObjects<Item extends Candidate>(
  tester: RuleTester,
  type: ResourceType,
  candidates: readonly Item[],
  objects: LevelQuestion['objects'],
  rules: readonly Rule[],
): MaybePromise<Admitted<Item>> {
  if (objects === 'readable') return admitReadable(tester, type, candidates, rules);
  const needsNoTest =
    objects === 'all' || candidates.every(({ object }) => objects.isProved(object));
  if (needsNoTest) return { served: candidates, tested: new Map() };

  const testing = attempt(
    () => tester.test([objects.rule, ...rules], type, candidates, objects.rule),
    (error) => andThen(objects.tolerate(error), () => [candidates.map((): Outcome => 'unknown')]),
  );
  return andThen(testing, ([own = NOTHING, ...others]) =>
    andThen(objects.judge(tester, candidates, own), (passes) =>
      keepPassing(candidates, passes, rules, others),
    ),
  );
}

function admitReadable<Item extends Candidate>(
  tester: RuleTester,
  type: ResourceType,
  candidates: readonly Item[],
  rules: readonly Rule[],
): MaybePromise<Admitted<Item>> {
  const asking = inTurn(rules, (rule) => tester.mayTestEarly?.(rule, type) ?? false);
  return andThen(asking, (isEarly) => {
    const early = rules.filter((_rule, at) => isEarly[at]);
    return andThen(tester.test([findReadRule(type), ...early], type, candidates), (outcomes) =>
      keepPassing(candidates, toPasses(outcomes[0]), early, outcomes.slice(1)),
    );
  });
}

/** Leaves the candidates that do not pass out of the level, and out of the outcomes of these rules. */
function keepPassing<Item>(
  candidates: readonly Item[],
  passes: readonly boolean[],
  rules: readonly Rule[],
  outcomes: Outcomes,
): Admitted<Item> {
  const allPass = passes.length === candidates.length && passes.every(Boolean);
  const keep = <One>(list: readonly One[]): readonly One[] =>
    allPass ? list : list.filter((_one, index) => passes[index]);
  const tested = new Map<Rule, readonly boolean[]>();
  for (const [at, ofRule] of outcomes.entries())
    tested.set(rules[at] as Rule, keep(toPasses(ofRule)));
  return { served: keep(candidates), tested };
}

function toPasses(outcomes: readonly Outcome[] = NOTHING): boolean[] {
  return outcomes.map((outcome) => outcome === 'holds');
}

// Their fields and actions.

/** Lists the fields to decide, or gives `undefined` if the one that is asked for is not listed. With no list, all may be read. */
function listFields(
  { policy }: ResourceType,
  candidates: readonly Candidate[],
  fields: LevelQuestion['fields'],
): readonly Asked[] | undefined {
  if (fields === 'none') return NOTHING;
  const listed = policy?.read;
  if (fields !== 'present') {
    const rule = listed ? listed.get(fields.only) : true;
    return rule && [[fields.only, rule]];
  }
  if (!listed) return listPresentFields(candidates).map((name) => [name, true]);
  return [...listed].map(([name, rule]): Asked => {
    if (rule === true) return [name, true];
    // The database is not asked about a field that no object has.
    const isPresent = candidates.some(({ data }) => data && readOwnField(data, name) !== undefined);
    return [name, isPresent && rule];
  });
}

/** The actions that are done to an object, so all but `create`. */
export function listActions({ policy }: ResourceType): (readonly [string, Rule])[] {
  return [...(policy?.actions ?? [])].filter(([name]) => name !== CREATE);
}

/** Lists each rule once, however many fields have it. */
function listRules(lists: readonly (readonly Asked[])[]): Rule[] {
  const rules: Rule[] = [];
  for (const asked of lists) {
    for (const [, rule] of asked)
      if (typeof rule !== 'boolean' && !rules.includes(rule)) rules.push(rule);
  }
  return rules;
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
