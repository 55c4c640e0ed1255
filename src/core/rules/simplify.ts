import type { ResourceType } from '../policies/resource-type.js';
import type { HeldNames } from '../principal/grants.js';
import type { Principal } from '../principal/principal.js';
import { ANY_ROW, Evaluation, Target } from './context.js';
import { compileRule } from './evaluate.js';
import type { ActionFinder, Rule } from './rule.js';
import type { Verdict } from './verdict.js';

/** Whom a rule is tried for, with no call and no object. */
export interface Assumed {
  /** `undefined` is an anonymous caller. */
  readonly held: HeldNames | undefined;
  /** The caller is no member of the call's tenant. */
  readonly isOutsider?: boolean;
  /** The kinds of test that are decided. Default: roles and permissions. The caller has no scope, unless `held` has. */
  readonly decidedKinds?: readonly Rule['kind'][];
  /** Where `can` finds its action. With none, it stays undecided. */
  readonly policies?: { findStaticType(resource: string): ResourceType | undefined };
}

/** Tries a valid rule out: decides the parts that the assumption can decide, and gives what is left. */
export function simplify(rule: Rule, assumed: Assumed): Rule | boolean {
  const { held, isOutsider, policies, decidedKinds = ['role', 'permission'] } = assumed;
  const findType = (resource: string): ResourceType | undefined =>
    policies?.findStaticType(resource);
  const findAction: ActionFinder = ({ resource, action }) =>
    findType(resource)?.policy?.actions.get(action);
  const caller = held && ({ scopes: [], ...held } as unknown as Principal);
  const evaluation = new Evaluation(
    { findType, findAction: policies && findAction },
    '',
    caller,
    undefined,
    isOutsider ? '?' : undefined,
  );
  evaluation.decidedKinds = decidedKinds;
  evaluation.findTarget = ({ resource }) => new Target(findType(resource), ANY_ROW);
  // Nothing is loaded and no function of the app runs, so nothing waits.
  const verdict = compileRule(rule)(evaluation.contextFor(undefined, 'query')) as Verdict;
  return verdict === true || (verdict.undecided?.rule ?? false);
}
