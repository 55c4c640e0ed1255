import { findNearest } from '../errors/configuration.js';
import {
  aBoolean,
  aText,
  listOf,
  must,
  optional,
  type OptionCheck,
  shape,
} from '../errors/option-checks.js';
import { ruleProblems } from '../rules/kinds.js';
import { mapRule, objectRulesIn, type Rule } from '../rules/rule.js';
import { isPlain, isRecord, readField } from '../values.js';
import { isPath } from './field-relations.js';
import type { FieldList, ResourcePolicy } from './policy.js';

/** By field: `true`, or the rule that it asks. */
export type FieldRules = ReadonlyMap<string, Rule | true>;

export const MEMBERS = ['tenant', 'relations', 'actions', 'fields', 'conceal'];

const aRule: OptionCheck = (value, place) =>
  ruleProblems(value).map((problem) => `${place}: ${problem}`);

function byName(check: OptionCheck): OptionCheck {
  return (value, place) => {
    // A rule is an object too, and its keys would be taken for names.
    const isOneRule = check === aRule && isRecord(value) && typeof value.kind === 'string';
    if (!isRecord(value) || isOneRule)
      return [`${place} must be an object with a value for each name.`];
    return Object.entries(value).flatMap(([key, one]) => check(one, `${place}.${key}`));
  };
}

const fieldList = listOf((value, place) =>
  (typeof value === 'string' ? aText : byName(aRule))(value, place),
);

const aPath = must(`a path, such as 'project.teamId'`, isPath);
const aParameter = must(
  `the name of a parameter, such as 'teamId', or { teamId: 'project.teamId' }`,
  (value) => typeof value === 'string' && /^[^\s.:/]+$/.test(value),
);

const parentList = listOf((value, place) => {
  if (!isRecord(value)) return aParameter(value, place);
  return Object.entries(value).flatMap(([parameter, path]) => [
    ...aParameter(parameter, place),
    ...aPath(path, `${place}.${parameter}`),
  ]);
});

/** Whether `parents` holds a service or a cache of the app's, as it could before it was a member. */
function isAppsOwn(parents: unknown): boolean {
  if (Array.isArray(parents)) return false;
  return !isData(parents) || (isRecord(parents) && Object.keys(parents).length === 0);
}

const members = {
  parents: (value: unknown, place: string) => (isAppsOwn(value) ? [] : parentList(value, place)),
  source: optional(
    must(
      'a method, as in source() { return typeOrmSource(this.posts); }',
      (value) => typeof value === 'function',
    ),
  ),
  actions: optional(byName(aRule)),
  fields: optional(
    shape({
      read: optional(fieldList),
      write: optional(fieldList),
      nested: optional(byName(aText)),
    }),
  ),
  conceal: optional(aBoolean),
};

/** The actions and fields of a `@Policy` class. In them each `is` and `through` names its resource. */
export class PolicyRules {
  /** Of the class. */
  readonly name: string;
  /** With any, it has no action and no field. */
  readonly problems: string[];
  readonly actions = new Map<string, Rule>();
  readonly read: FieldRules | undefined;
  readonly write: FieldRules | undefined;
  readonly nested: ReadonlyMap<string, string> = new Map();
  /** By parameter: the field that it must equal. */
  readonly parents = new Map<string, readonly string[]>();
  readonly conceal: boolean;
  /** The class's instance, for start-up to look for fields that were meant as a member. */
  readonly instance: object;

  constructor(
    private readonly resource: string,
    policy: ResourcePolicy,
  ) {
    this.name = policy.constructor.name;
    this.instance = policy;
    this.conceal = policy.conceal === true;
    this.problems = [
      ...Object.entries(members).flatMap(([key, check]) =>
        check(readField(policy, key), `${this.name}.${key}`),
      ),
      ...misspeltIn(policy).map(
        ([key, member]) => `${this.name}.${key} is not read. Did you mean '${member}'?`,
      ),
    ];
    if (this.problems.length > 0) return;

    const { actions = {}, fields = {} } = policy;
    this.nested = new Map(Object.entries(fields.nested ?? {}));
    for (const [name, rule] of Object.entries(actions)) this.actions.set(name, this.bind(rule));
    this.read = fields.read && this.readList('read', fields.read);
    this.write = fields.write && this.readList('write', fields.write);
    if (Array.isArray(policy.parents)) this.readParents(policy.parents);
    if (this.conceal && !this.actions.has('read'))
      this.problems.push(
        `${this.name}.conceal needs a read action, which says who may know of an object.`,
      );
  }

  private readParents(entries: NonNullable<ResourcePolicy['parents']>): void {
    for (const entry of entries) {
      const named = typeof entry === 'string' ? [[entry, entry] as const] : Object.entries(entry);
      for (const [parameter, path] of named) {
        if (this.parents.has(parameter))
          this.problems.push(`${this.name}.parents has '${parameter}' twice. Keep one.`);
        this.parents.set(parameter, path.split('.'));
      }
    }
  }

  private readList(list: string, entries: FieldList): FieldRules {
    const rules = new Map<string, Rule | true>();
    for (const entry of entries) {
      const named = typeof entry === 'string' ? [[entry, true] as const] : Object.entries(entry);
      for (const [name, rule] of named) {
        const place = `${this.name}.fields.${list}`;
        if (rules.has(name)) this.problems.push(`${place} has '${name}' twice. Keep one.`);
        if (/[.*]|^__proto__$/.test(name))
          this.problems.push(
            `${place}: '${name}' is not the name of one field. For related objects, use nested.`,
          );
        rules.set(name, rule === true || this.bind(rule as Rule));
      }
    }
    return rules;
  }

  /** Fills in the resource of each `is` and `through`. */
  private bind(rule: Rule): Rule {
    return mapRule(rule, (part, step) => {
      const resource = step?.resource ?? this.resource;
      if (part.kind === 'is') return { kind: 'relation', resource, names: part.names };
      if (part.kind !== 'through') return part;
      const namedInside = objectRulesIn(part.rule)[0]?.resource;
      const nested = resource === this.resource ? this.nested.get(part.field) : undefined;
      return { ...part, resource: namedInside ?? nested ?? part.field };
    });
  }
}

/** Lists the keys that are nearly a member. A misspelt `tenant` or `fields` would switch a check off. An injected service is no member. */
function misspeltIn(policy: object): [string, string][] {
  return Object.entries(policy).flatMap(([key, value]: [string, unknown]) => {
    const member = MEMBERS.includes(key) ? undefined : findNearest(key, MEMBERS);
    const isMeant = member && isData(value) && readField(policy, member) === undefined;
    return isMeant ? [[key, member]] : [];
  });
}

/** Whether a value was written as a setting, and is no service or stand-in for one. */
function isData(value: unknown): boolean {
  if (!isRecord(value)) return typeof value === 'string' || typeof value === 'boolean';
  return isPlain(value) && !Object.values(value).some((one) => typeof one === 'function');
}
