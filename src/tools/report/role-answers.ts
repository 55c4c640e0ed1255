import { toNames } from '../../core/principal/grants.js';
import { describeRule } from '../../core/rules/kinds.js';
import { flattenRule, type Rule } from '../../core/rules/rule.js';
import { type Assumed, simplify } from '../../core/rules/simplify.js';
import { admitsAnyone, type ReportedEndpoint, type Terms } from './endpoints.js';
import { listPolicyRules } from './policies.js';
import type { ReportSource } from './source.js';

/** Whether a role gets in: `yes`, `no`, or what is left of the rule, as in `if author of post`. */
export type RoleAnswer = 'yes' | 'no' | `if ${string}`;

/** Those of the role map, then those that only rules, policies or `grantable` name. */
export function listRoles({ roleMap, plans, resources, options }: ReportSource): string[] {
  const rules = [
    ...plans.all.flatMap(({ rule, problems }) => (problems.length === 0 && rule) || []),
    ...listPolicyRules(resources).map(([, rule]) => rule),
  ];
  const named = [
    ...rules.flatMap(flattenRule).flatMap((leaf) => (leaf.kind === 'role' ? leaf.names : [])),
    ...toNames(options.tenants?.grantable?.roles),
  ];
  return [...new Set([...roleMap.names, ...named.sort()])];
}

/** A caller who holds one role, and nothing but what the role map adds to it. With no role, an anonymous one. */
export function callerWith(
  { roleMap, resources }: ReportSource,
  role: string | undefined,
): Assumed {
  return {
    held: role === undefined ? undefined : roleMap.expand({ roles: [role], permissions: [] }),
    policies: resources,
  };
}

export function endpointAnswer(endpoint: ReportedEndpoint, caller: Assumed): RoleAnswer {
  const { connection } = endpoint;
  return toAnswer([
    ...(connection ? listNeeds(connection, caller) : []),
    ...listNeeds(endpoint, caller),
  ]);
}

export function ruleAnswer(rule: Rule, caller: Assumed): RoleAnswer {
  return toAnswer(listRuleNeeds(rule, caller));
}

/** What a caller needs besides what they hold, in words. `false` can never be met. */
type Needs = (string | false)[];

function toAnswer(needs: Needs): RoleAnswer {
  if (needs.includes(false)) return 'no';
  const conditions = [...new Set(needs as string[])];
  const joined = conditions.map((one) =>
    conditions.length > 1 && one.includes(' or ') ? `(${one})` : one,
  );
  return joined.length > 0 ? `if ${joined.join(' and ')}` : 'yes';
}

function listNeeds(terms: Terms, caller: Assumed): Needs {
  const { access, rule, authenticators } = terms;
  if (admitsAnyone(terms) && !rule) return [];
  if (access === 'covered') return ['its operation is allowed'];
  if (access !== 'authenticated' && access !== 'optional') return [false];
  return [
    ...(rule ? listRuleNeeds(rule, caller) : []),
    ...(authenticators ? [`via ${authenticators.join(' or ')}`] : []),
  ];
}

function listRuleNeeds(rule: Rule, caller: Assumed): Needs {
  const rest = simplify(rule, caller);
  return rest === true ? [] : [rest && describeRule(rest)];
}
