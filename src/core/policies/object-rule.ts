import { AuthzConfigurationError } from '../errors/configuration.js';
import { andThen, firstOtherThan, type MaybePromise } from '../maybe-promise.js';
import type { Principal } from '../principal/principal.js';
import { explainRule, type Explanation } from '../questions/explain.js';
import { decideForEach } from '../questions/filter-principals.js';
import { type Grantee, listGrantees } from '../questions/who-can.js';
import type { Condition } from '../rules/condition.js';
import { type Evaluation, NO_OBJECT, Target } from '../rules/context.js';
import { ruleProblems } from '../rules/kinds.js';
import { objectRulesIn, type ResourceRule, resourceRulesIn, type Rule } from '../rules/rule.js';
import { toCondition } from '../rules/verdict.js';
import { filterBy } from './decide-lists.js';
import {
  assertOneObject,
  decide,
  evaluateForRows,
  notFound,
  type Refusal,
  refusalFor,
} from './decide.js';
import { outsideProblems, platformProblems } from './policy-problems.js';
import type { ResourceType } from './resource-type.js';
import type { ResourceRegistry } from './resource.registry.js';

interface Named {
  readonly all: readonly ResourceRule[];
  /** That of the rule's object. */
  readonly resource: string | undefined;
  /** The types that have every name in the rule. It stays empty if the rule names other resources too. */
  readonly fits: WeakSet<object>;
}

/** By rule, the parts that name a resource. Only a rule with no mistake of its own is here. */
const namedIn = new WeakMap<Rule, Named>();

/** A rule, ready to be decided for one principal on any number of objects that the app has loaded. */
export class ObjectRule {
  private constructor(
    private readonly rule: Rule,
    private readonly evaluation: Evaluation,
    /** The resource of the rule's object, if it names one. */
    private readonly type: ResourceType | undefined,
  ) {}

  /** Throws for a rule with a mistake, whichever of its parts the decision would have reached. */
  static prepare(
    rule: Rule,
    evaluation: Evaluation,
    resources: ResourceRegistry,
  ): MaybePromise<ObjectRule> {
    const known = namedIn.get(rule);
    if (known?.all.length === 0) return new ObjectRule(rule, evaluation, undefined);
    const knownType =
      known?.resource === undefined ? undefined : evaluation.findType(known.resource);
    return andThen(knownType, (type) => {
      const wasChecked = type && known?.fits.has(type);
      if (wasChecked) return new ObjectRule(rule, evaluation, type);
      return andThen(
        checkRule(rule, evaluation, resources),
        (found) => new ObjectRule(rule, evaluation, found),
      );
    });
  }

  /**
   * A relation to an object that is not there does not hold. The object must be there, whatever
   * the rule says, if it has a tenant or if `required` is set.
   */
  decide(resource: unknown, required: boolean): MaybePromise<Refusal> {
    const { rule, evaluation, type } = this;
    const target = this.toTarget(resource);
    const { object } = target;
    const context = evaluation.contextFor(target);
    const decided = decide(rule, context, [target]);
    if (decided === true && object !== undefined) return undefined;
    return andThen(decided, (verdict) => {
      if (verdict !== true) return refusalFor(rule, verdict, context, [target]);
      const mustExist = required || type?.hasTenant;
      return mustExist && object === undefined ? () => notFound(target) : undefined;
    });
  }

  /** As `decide`, with the answer for each part of the rule. */
  explain(resource: unknown): MaybePromise<Explanation> {
    const target = this.toTarget(resource);
    return explainRule(this.rule, this.evaluation.contextFor(target), [target]);
  }

  whoCan(resource: unknown): Promise<Grantee[]> {
    return listGrantees(this.rule, this.evaluation, this.type, this.toTarget(resource).object);
  }

  /** As `decide` for each principal, in place of the evaluation's own. */
  decideForEach(
    principals: readonly (Principal | undefined)[],
    resource: unknown,
    nextTurn: () => Promise<void>,
  ): Promise<boolean[]> {
    const { rule, evaluation, type } = this;
    const { object } = this.toTarget(resource);
    return decideForEach(principals, rule, evaluation, type, object, nextTurn);
  }

  filter<Item>(items: readonly Item[]): Promise<Item[]> {
    return filterBy(this.rule, this.evaluation, this.type, items);
  }

  /** The rows for which the rule holds. It throws if that depends on a function of the row. */
  async condition(): Promise<Condition> {
    const rows = toCondition(await evaluateForRows(this.rule, this.evaluation, this.type));
    if (typeof rows !== 'string') return this.type?.source?.resolve?.(rows) ?? rows;
    throw new AuthzConfigurationError([`${this.evaluation.place}: ${rows}`]);
  }

  /** Throws for what is not one object of the rule's resource. */
  private toTarget(resource: unknown): Target {
    const { evaluation, type } = this;
    assertOneObject(resource, evaluation.place);
    const object = resource === NO_OBJECT && type ? undefined : (resource ?? undefined);
    if (type?.isOfOtherResource(object)) throw type.otherResourceError(evaluation.place);
    return new Target(type, object);
  }
}

/** Throws for a rule with a mistake, and else gives the resource of the rule's object. */
function checkRule(
  rule: Rule,
  evaluation: Evaluation,
  resources: ResourceRegistry,
): MaybePromise<ResourceType | undefined> {
  const { place } = evaluation;
  const known = namedIn.get(rule);
  if (!known) assertNone(listOwnProblems(rule), place);
  const named = known ?? {
    all: resourceRulesIn(rule),
    resource: objectRulesIn(rule)[0]?.resource,
    fits: new WeakSet(),
  };
  const { all, resource, fits } = named;
  const namesChecked = firstOtherThan(undefined, all, (part) =>
    andThen(evaluation.findType(part.resource), (type): undefined => {
      assertNone(type.nameProblems(part), place);
    }),
  );
  return andThen(namesChecked, () => {
    if (!known) assertNone(platformProblems(rule, resources), place);
    namedIn.set(rule, named);
    if (resource === undefined) return undefined;
    return andThen(evaluation.findType(resource), (type) => {
      if (all.every((part) => part.resource === resource)) fits.add(type);
      return type;
    });
  });
}

function listOwnProblems(rule: Rule): string[] {
  const problems = ruleProblems(rule);
  if (problems.length > 0) return problems;
  const names = [...new Set(objectRulesIn(rule).map(({ resource }) => resource))];
  const problem = `the rule names the resources ${names.join(' and ')}, and there is one object. Ask once for each.`;
  return names.length > 1 ? [problem] : outsideProblems(rule);
}

/** Throws for what is no principal. `request.user` is untyped and looks like a principal, but knows of no actor and may have no id. */
export function assertPrincipal({ id, via }: Partial<Principal>, place: string): void {
  if (typeof id === 'string' && typeof via === 'string') return;
  throw new TypeError(
    `${place}: expected a Principal, as @CurrentPrincipal() and AuthzService.principal() give.`,
  );
}

function assertNone(problems: readonly string[], place: string): void {
  if (problems.length > 0)
    throw new AuthzConfigurationError(problems.map((problem) => `${place}: ${problem}`));
}
