import type { Finding, StrictLevel } from '../../core/errors/findings.js';
import { isDataRelation, specText } from '../../core/policies/field-relations.js';
import type { Rule } from '../../core/rules/rule.js';
import { collectFindings } from '../diagnostics/finders.js';
import { listEndpoints, type ReportedEndpoint, roleInWords, ruleInWords } from './endpoints.js';
import {
  describeParents,
  FIELD_LISTS,
  type FieldListName,
  listPolicies,
  type ResourceWithPolicy,
} from './policies.js';
import {
  callerWith,
  endpointAnswer,
  listRoles,
  type RoleAnswer,
  ruleAnswer,
} from './role-answers.js';
import type { ReportSource } from './source.js';

/** What a format prints: endpoints by roles. */
export interface Sheet {
  readonly roles: readonly string[];
  /** The same, as a reader knows them. */
  readonly headings: readonly string[];
  readonly rows: readonly Row[];
  readonly resources: readonly ResourcePage[];
  readonly findings: readonly Finding[];
  /** What the reader must know to trust it. */
  readonly notes: readonly string[];
}

export interface Row {
  readonly endpoint: ReportedEndpoint;
  /** In the order of `roles`. */
  readonly answers: readonly RoleAnswer[];
}

export interface SheetOptions {
  /** Keeps the endpoints that this role may reach, and its column alone. */
  readonly role?: string;
  /** Whether each role gets a column, where `role` is not set. */
  readonly everyRole: boolean;
  readonly notes?: readonly string[];
  /** Whose findings are listed. Default: the app's own level. */
  readonly level?: StrictLevel;
}

export function buildSheet(
  source: ReportSource,
  { role, everyRole, notes = [], level }: SheetOptions,
): Sheet {
  const endpoints = listEndpoints(source);
  let roles: string[] = [];
  if (role !== undefined) roles = [role];
  else if (everyRole) roles = listRoles(source);
  const callers = roles.map((name) => callerWith(source, name));
  const rows = endpoints
    .map((endpoint) => ({ endpoint, answers: callers.map((one) => endpointAnswer(endpoint, one)) }))
    .filter(({ answers }) => role === undefined || answers[0] !== 'no');
  const resources = buildResourcePages(source, roles);
  const headings = roles.map((name) => roleInWords(source, name));
  const findings = collectFindings(source, level);
  const allNotes = [...notes, ...listOptionNotes(source, roles)];
  return { roles, headings, rows, resources, findings, notes: allNotes };
}

function* listOptionNotes({ options }: ReportSource, roles: readonly string[]): Iterable<string> {
  if (roles.length > 0 && options.impersonation)
    yield 'A caller who impersonates a user reaches what that user does. The columns do not count that.';
  if (options.unlistedFields === 'drop')
    yield 'A field that fields.write does not list is dropped from a body, and not refused (unlistedFields).';
}

/** The endpoints that a reviewer should look at first. */
const FLAGS = ['public', 'bypassed', 'undeclared', 'invalid'] as const;
export type Flag = (typeof FLAGS)[number];

export function findFlag({ access, declared }: ReportedEndpoint): Flag | undefined {
  if (access === 'invalid') return 'invalid';
  if (!declared) return 'undeclared';
  if (access === 'bypass') return 'bypassed';
  return access === 'public' || access === 'optional' ? 'public' : undefined;
}

export function countFlags({ rows }: Sheet): [Flag, number][] {
  return FLAGS.map((flag): [Flag, number] => [
    flag,
    rows.filter(({ endpoint }) => findFlag(endpoint) === flag).length,
  ]).filter(([, count]) => count > 0);
}

/** `12 endpoints: 2 public, 1 undeclared` */
export function summarize(sheet: Sheet): string {
  const { length } = sheet.rows;
  const counts = countFlags(sheet).map(([flag, count]) => `${count} ${flag}`);
  return `${length} endpoint${length === 1 ? '' : 's'}${counts.length > 0 ? ': ' : ''}${counts.join(', ')}`;
}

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

function buildResourcePages(source: ReportSource, roles: readonly string[]): ResourcePage[] {
  const callers = [undefined, ...roles].map((role) => callerWith(source, role));
  const answersTo = (rule: Rule): RoleAnswer[] => callers.map((one) => ruleAnswer(rule, one));
  return listPolicies(source.resources).map((type) => {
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
    return { resource, policy: policy.name, facts: listFacts(type), rows: [...actions, ...fields] };
  });
}

const EVERY_FIELD = new Map<string, Rule | true>([['*', true]]);

function listFacts({ tenantPath, policy, relations }: ResourceWithPolicy): string[] {
  return [
    ...(tenantPath ? [`tenant: ${tenantPath.join('.')}`] : []),
    ...describeParents(policy).map((parent) => `parent: ${parent}`),
    ...(policy.conceal ? ['concealed from callers who may not read it'] : []),
    ...Array.from(
      relations,
      ([name, relation]) =>
        `${name}: ${isDataRelation(relation) ? specText(relation.spec) : 'a function'}`,
    ),
  ];
}
