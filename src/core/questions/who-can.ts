// Lists who passes a rule on one object. The evaluator decides the rule once, for any caller and any
// row. That leaves a condition, which `WayFinder` turns round on the object's data.
import { andThen } from '../maybe-promise.js';
import { evaluateForRows } from '../policies/decide.js';
import { isDataRelation } from '../policies/field-relations.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Principal } from '../principal/principal.js';
import { readsInput } from '../rules/check.js';
import type { Condition } from '../rules/condition.js';
import { type Context, Evaluation, type Evaluator, testsCount } from '../rules/context.js';
import { makeCompiler } from '../rules/evaluate.js';
import type { GroupRule, RelationRule, Rule } from '../rules/rule.js';
import { dependsOn, toCondition, type Verdict } from '../rules/verdict.js';
import { type Data, loadData } from './stored-data.js';
import { ANY_CALLER, ANY_TENANT, listIds, type Marked, type Way, WayFinder } from './ways.js';

/** One entry of `AuthzService.whoCan`. It speaks of a caller who acts in the object's tenant. */
export interface Grantee {
  /** With none, the entry stands for anyone who meets `needs`. */
  readonly id?: string;
  /** The relations that let them in, each after the fields that lead to it: `'author'`, `'project.team.member'`. */
  readonly via: readonly string[];
  /** What they must still meet, as `can(principal, needs, object)` tells. */
  readonly needs?: Rule;
}

const SIGNED_IN: Rule = { kind: 'signedIn' };
const NO_GRANTS = { roles: [], permissions: [] };

/** None of this is ever read but the id and the tenant, since every other test of the caller is left for `needs`. */
const SOME_MEMBER = {
  ...NO_GRANTS,
  id: ANY_CALLER,
  tenant: ANY_TENANT,
  ownGrants: NO_GRANTS,
} as unknown as Principal;

/** No function of the app runs. Where one could let someone in, an entry has it in `needs`. */
export async function listGrantees(
  rule: Rule,
  { app, place }: Evaluation,
  type: ResourceType | undefined,
  object: unknown,
): Promise<Grantee[]> {
  if (object === undefined && type?.hasTenant) return [];
  const findRows = async (caller: Principal | undefined): Promise<Condition> => {
    const evaluation = new Evaluation(app, place, caller, undefined, ANY_TENANT);
    evaluation.compile = makeCompiler((part, evaluate) => markPart(rule, part, evaluate));
    const rows = toCondition(await evaluateForRows(rule, evaluation, type));
    return typeof rows === 'string' ? toNeed(rule) : rows;
  };
  const [forMembers, forAnyone] = [await findRows(SOME_MEMBER), await findRows(undefined)];

  const inTenant = type?.tenantCondition(ANY_TENANT);
  const wanted: Condition = {
    kind: 'or',
    conditions: [forMembers, forAnyone, inTenant ?? forAnyone],
  };
  const data = await loadData(type, object, wanted);
  const finder = new WayFinder(rule, findTenant(inTenant, data));
  const ofMembers = finder.find(forMembers, data.row, data.shape);
  const ofAnyone = finder.find(forAnyone, data.row, data.shape);
  return [...listNamed(rule, ofMembers), ...listUnnamed(rule, ofMembers, ofAnyone)];
}

/** The object's one tenant. One that has none gives an id that nothing equals. */
function findTenant(test: Condition | undefined, { row, shape }: Data): string | undefined {
  if (test?.kind !== 'id') return undefined;
  const { ids, isComplete } = listIds(test, row, shape);
  return isComplete && new Set(ids).size <= 1 ? (ids[0] ?? ANY_TENANT) : undefined;
}

// The condition for any caller.

/** Leaves a test of the caller, or a function, as a need. A relation that is data gets its name on its condition. */
function markPart(whole: Rule, part: Rule, evaluate: Evaluator): Evaluator {
  // Ways are told apart by their needs, so each is made once.
  const needs = new Map<string, Rule>();
  const findNeed = (context: Context): Rule => {
    const key = `${context.isNegated} ${context.standing} ${!context.steps}`;
    const need = needs.get(key) ?? toOwnRule(part, context) ?? whole;
    needs.set(key, need);
    return need;
  };
  return (context) => {
    if (!testsCount(context)) return evaluate(context);
    if (dependsOnCaller(part, context)) return dependsOn(part, toNeed(findNeed(context)));
    const name = findName(part);
    if (name === undefined) return evaluate(context);
    return andThen(evaluate(context), (verdict): Verdict => {
      const rows = toCondition(verdict);
      if (verdict === true || !verdict.undecided || typeof rows === 'string') return verdict;
      const via = context.isNegated ? undefined : name;
      const marked: Marked = { kind: 'and', conditions: [rows], via, unless: findNeed(context) };
      return dependsOn(part, marked);
    });
  };
}

function toNeed(needs: Rule): Marked {
  return { kind: 'and', conditions: [], needs };
}

function findName(part: Rule): string | undefined {
  if (part.kind === 'self') return 'self';
  return part.kind === 'relation' && part.names.length === 1 ? part.names[0] : undefined;
}

/** Whether the part reads more of the caller than their id. */
function dependsOnCaller(part: Rule, context: Context): boolean {
  if (!context.caller) {
    // What an anonymous caller passes, a member passes too, but for these two.
    if (part.kind === 'signedIn') return context.isNegated;
    return part.kind === 'check' && readsInput('principal', part.test) !== 'always';
  }
  if (part.kind === 'relation') return part.names.length === 1 && !readsIdAlone(part, context);
  return ['role', 'permission', 'scope', 'notImpersonated', 'check'].includes(part.kind);
}

function readsIdAlone(part: RelationRule, { target, evaluation }: Context): boolean {
  const relation = target?.type?.findRelation(part.names[0] as string, part);
  if (!relation || !isDataRelation(relation)) return false;
  const seen = { principal: false };
  const principal = (): undefined => void (seen.principal = true);
  relation.rows({ id: ANY_CALLER, principal, now: () => evaluation.now }, false);
  return !seen.principal;
}

/** Gives a rule that says the same outside the policy as the part does in its place, if there is one. */
function toOwnRule(part: Rule, { steps, standing, isNegated, caller }: Context): Rule | undefined {
  const readsObject =
    part.kind === 'relation' ||
    part.kind === 'self' ||
    (part.kind === 'check' && readsInput('resource', part.test) !== 'never');
  if (readsObject && steps) return undefined;
  if (standing === 'platform') {
    // A `platform` must ask for a grant.
    const isGrant = part.kind === 'role' || part.kind === 'permission' || part.kind === 'scope';
    return isGrant && !isNegated ? { kind: 'platform', rule: part } : undefined;
  }
  const rule: Rule = isNegated ? { kind: 'not', rule: part } : part;
  return caller ? rule : { kind: 'anyone', rule };
}

// The entries.

/** One entry for each caller whom a relation names, in the order of their ids. */
function listNamed(whole: Rule, ways: readonly Way[]): Grantee[] {
  const byId = new Map<string, Way[]>();
  for (const way of ways.filter(({ isNamed }) => isNamed)) {
    for (const id of way.ids) if (!byId.get(id)?.push(way)) byId.set(id, [way]);
  }
  return [...byId.keys()].sort().map((id) => {
    const own = byId.get(id) ?? [];
    const needs = dropStricter(own.map((way) => way.needs)).map((all) => joinNeeds(whole, all));
    const isFree = own.some((way) => way.needs.length === 0);
    const via = [...new Set(own.flatMap((way) => way.via))];
    return isFree ? { id, via } : { id, via, needs: group('anyOf', needs) };
  });
}

/** One entry for each way that is open to callers whom no relation names. */
function listUnnamed(whole: Rule, ofMembers: readonly Way[], ofAnyone: readonly Way[]): Grantee[] {
  const toEntry = (way: Way, least?: Rule): Grantee => {
    const all = [...new Set([...way.needs, ...way.unless])];
    const needs = all.length > 0 ? joinNeeds(whole, all) : least;
    return needs ? { via: way.via, needs } : { via: way.via };
  };
  const open = ofAnyone.map((way) => toEntry(way));
  const isOpenAnyway = ({ via, needs }: Grantee): boolean =>
    needs === SIGNED_IN && open.some((one) => !one.needs && one.via.join() === via.join());
  const toMembers = ofMembers
    .filter(({ isNamed }) => !isNamed)
    .map((way) => toEntry(way, SIGNED_IN));
  const entries = [...open, ...toMembers.filter((entry) => !isOpenAnyway(entry))];

  // All that need the whole rule say the same.
  const unlisted = entries.filter(({ needs }) => needs === whole);
  if (unlisted.length < 2) return entries;
  const via = [...new Set(unlisted.flatMap((entry) => entry.via))];
  return [...entries.filter(({ needs }) => needs !== whole), { via, needs: whole }];
}

/** Of several lists of needs, leaves out each that asks all that another does. */
function dropStricter(lists: readonly (readonly Rule[])[]): (readonly Rule[])[] {
  const kept: (readonly Rule[])[] = [];
  for (const list of lists.toSorted((a, b) => a.length - b.length)) {
    if (!kept.some((other) => other.every((rule) => list.includes(rule)))) kept.push(list);
  }
  return kept;
}

function joinNeeds(whole: Rule, needs: readonly Rule[]): Rule {
  return needs.includes(whole) ? whole : group('allOf', needs);
}

function group(kind: GroupRule['kind'], all: readonly Rule[]): Rule {
  const rules = [...new Set(all)];
  return rules.length === 1 ? (rules[0] as Rule) : { kind, rules };
}
