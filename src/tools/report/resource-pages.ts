import { isDataRelation } from '../../core/policies/field-relations.js';
import { specText } from '../../core/policies/match-spec.js';
import type { Rule } from '../../core/rules/rule.js';
import {
  FIELD_LISTS,
  type FieldListName,
  policiesOf,
  type PolicyOutline,
} from './policy-outlines.js';
import { callerWith, type RoleAnswer, ruleAnswer } from './role-answers.js';
import { ruleInWords } from './role-names.js';
import type { ReportSource } from './source.js';

/** The actions and fields of one resource, against roles. */
export interface ResourcePage {
  readonly resource: string;
  /** The name of the class. */
  readonly policy: string;
  /** Its tenant, its relations and the like, a sentence each. */
  readonly facts: readonly string[];
  readonly rows: readonly ResourceRow[];
}

interface ResourceRow {
  readonly kind: 'action' | FieldListName;
  /** `*` stands for every field, where the policy has no list. */
  readonly name: string;
  /** Its rule in words. */
  readonly description: string;
  /** For an anonymous caller, then for each role. A field that asks nothing more has none. */
  readonly answers?: readonly RoleAnswer[];
}

/** The heading of the first column of answers. */
export const ANONYMOUS = '(anonymous)';

export function resourcePagesOf(source: ReportSource, roles: readonly string[]): ResourcePage[] {
  const callers = [undefined, ...roles].map((role) => callerWith(source, role));
  const answersTo = (rule: Rule): RoleAnswer[] => callers.map((one) => ruleAnswer(rule, one));
  return policiesOf(source.resources).map((type) => {
    const { name: resource, policy } = type;
    const actions = Array.from(policy.actions, ([name, rule]): ResourceRow => {
      const answers = answersTo({ kind: 'can', resource, action: name });
      return { kind: 'action', name, description: ruleInWords(source, rule), answers };
    });
    const fields = FIELD_LISTS.flatMap((kind) =>
      Array.from(policy[kind] ?? EVERY_FIELD, ([name, rule]): ResourceRow => {
        const nested = kind === 'read' && policy.nested.get(name);
        const words = rule === true ? 'whoever passes the endpoint' : ruleInWords(source, rule);
        const description = nested ? `${words}, as a ${nested}` : words;
        return { kind, name, description, ...(rule !== true && { answers: answersTo(rule) }) };
      }),
    );
    return { resource, policy: policy.name, facts: factsOf(type), rows: [...actions, ...fields] };
  });
}

const EVERY_FIELD = new Map<string, Rule | true>([['*', true]]);

function factsOf({ tenantPath, policy, relations }: PolicyOutline): string[] {
  return [
    ...(tenantPath ? [`tenant: ${tenantPath.join('.')}`] : []),
    ...(policy.conceal ? ['concealed from callers who may not read it'] : []),
    ...Array.from(
      relations,
      ([name, relation]) =>
        `${name}: ${isDataRelation(relation) ? specText(relation.spec) : 'a function'}`,
    ),
  ];
}
