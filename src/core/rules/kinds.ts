import { isRecord } from '../values.js';
import {
  type GroupRule,
  isGroup,
  listParts,
  type ResourceRule,
  type Rule,
  type ThroughRule,
} from './rule.js';

/** How one kind of rule is checked for mistakes and put into words. `evaluate.ts` says how it is decided. */
interface Kind<Part> {
  /** The mistakes that show without knowing the app. */
  problems?(rule: Part): string[];
  /** @param part Describes a rule inside it. */
  words(rule: Part, part: (rule: Rule) => string, ids: boolean): string;
}

const group: Kind<GroupRule> = {
  problems: ({ kind, rules }) =>
    rules.length === 0 ? [`${kind}() is empty. Give it at least one rule.`] : [],
  words: ({ kind, rules }, part) => rules.map(part).join(kind === 'anyOf' ? ' or ' : ' and '),
};

/** A new kind of rule gets an entry here, and one in `EVALUATORS`. The compiler asks for both. */
const KINDS: { readonly [Name in Rule['kind']]: Kind<Rule & { kind: Name }> } = {
  role: {
    problems: namesProblems,
    words: ({ names }) => `role ${names.join(' or ')}`,
  },
  permission: {
    problems: namesProblems,
    words: ({ names }) => `permission ${names.join(' and ')}`,
  },
  scope: {
    problems: namesProblems,
    words: ({ names }) => `scope ${names.join(' and ')}`,
  },
  notImpersonated: { words: () => 'not impersonated' },
  signedIn: { words: () => 'signed in' },
  self: {
    problems: ({ param }) =>
      isName(param) ? [] : [`self() needs the name of a parameter, as in self('userId').`],
    words: ({ param }) => `self (${param})`,
  },
  check: {
    problems: ({ name, test }) =>
      isName(name) && typeof test === 'function'
        ? []
        : [`check() needs a name and a function, as in check('verified', ({ principal }) => ...).`],
    words: ({ name }) => `check ${name}`,
  },
  relation: {
    problems: (rule) => [...namesProblems(rule), ...resourceRuleProblems(rule)],
    words: (rule, _part, ids) => `${rule.names.join(' or ')} of ${describeResource(rule, ids)}`,
  },
  is: {
    problems: namesProblems,
    words: ({ names }) => names.join(' or '),
  },
  can: {
    problems: (rule) => [
      ...(isName(rule.action) ? [] : [`can() needs an action, as in can('post', 'update').`]),
      ...resourceRuleProblems(rule),
    ],
    words: (rule, _part, ids) =>
      `can ${rule.action} ${rule.list ? 'some ' : ''}${describeResource(rule, ids)}`,
  },
  through: {
    problems: throughProblems,
    words: ({ field, rule, depth }, part) =>
      `through ${field}${depth ? ` (depth ${depth})` : ''}: ${part(rule)}`,
  },
  not: { words: ({ rule }, part) => `not ${part(rule)}` },
  anyone: { words: ({ rule }, part) => (rule ? `anyone with ${part(rule)}` : 'anyone') },
  platform: { words: ({ rule }, part) => `platform ${part(rule)}` },
  after: { words: ({ rule }, part) => `after the changes: ${part(rule)}` },
  anyOf: group,
  allOf: group,
};

/** Lists the mistakes in a rule that show without knowing the app. */
export function ruleProblems(value: unknown): string[] {
  const problems: string[] = [];
  for (const part of listParts(value as Rule, hasKnownKind)) problems.push(...partProblems(part));
  return problems;
}

function partProblems(part: Rule): string[] {
  if (!hasKnownKind(part)) {
    return [
      `expected a rule and got ${typeof part}. Make one with role(), permission(), relation() ` +
        `or another builder; an undefined one often comes from a circular import.`,
    ];
  }
  const kind: Kind<Rule> = KINDS[part.kind];
  return kind.problems?.(part) ?? [];
}

/** Puts a rule into words: `role admin or author of post`. With `ids`, it says where a relation's object is found. */
export function describeRule(rule: Rule, { ids = false } = {}): string {
  const hasOnePart = isGroup(rule) && rule.rules.length === 1;
  const describePart = (part: Rule): string => {
    const words = describeRule(part, { ids });
    return !hasOnePart && needsBrackets(part) ? `(${words})` : words;
  };
  const kind: Kind<Rule> = KINDS[rule.kind];
  return kind.words(rule, describePart, ids);
}

/** Whether the words of a rule are joined by an `and` or an `or`. */
function needsBrackets(rule: Rule): boolean {
  return listParts(rule, isGroup).some((part) =>
    isGroup(part) ? part.rules.length > 1 : 'names' in part && part.names.length > 1,
  );
}

function describeResource({ resource, id, ids, parent }: ResourceRule, saysWhere: boolean): string {
  const objects = ids === undefined ? resource : `each ${resource}`;
  const foundBy = parent ? 'parent' : (id ?? ids);
  return saysWhere && foundBy ? `${objects} (by ${String(foundBy)})` : objects;
}

function hasKnownKind(value: unknown): boolean {
  return isRecord(value) && Object.hasOwn(KINDS, String(value.kind));
}

function namesProblems(rule: Rule & { names: readonly unknown[] }): string[] {
  const names: readonly unknown[] = rule.names;
  const kind = rule.kind === 'is' ? 'relation' : rule.kind;
  if (names.length === 0) return [`the list of ${kind}s is empty. Name at least one.`];
  if (!names.every(isName)) {
    return [
      `a ${kind} is undefined, empty or not a name. Look for a misspelt enum member or a circular import.`,
    ];
  }
  return kind === 'scope' && names.some((name) => name.includes(' '))
    ? [`a scope cannot hold a space. List scopes one by one, as in @Scopes('a', 'b').`]
    : [];
}

const RESOURCE_RULE_KEYS = ['kind', 'resource', 'names', 'action', 'list', 'id', 'ids', 'parent'];

function resourceRuleProblems(rule: ResourceRule): string[] {
  if (!isName(rule.resource))
    return [
      rule.kind === 'can'
        ? `can() needs a resource, as in can('post', 'update').`
        : `a relation needs a resource, as in relation('post', 'author').`,
    ];
  const hasKnownKeys = Object.keys(rule).every((key) => RESOURCE_RULE_KEYS.includes(key));
  const [given, another] = (['id', 'ids'] as const).filter((key) => key in rule);
  const isUsable = given && (isName(rule[given]) || typeof rule[given] === 'function');
  const isIdValid = !given || (isUsable && !another && !rule.parent);
  const isParentValid = !('parent' in rule) || typeof rule.parent === 'boolean';
  if (hasKnownKeys && isIdValid && isParentValid) return [];
  const expected =
    'ids' in rule
      ? '{ ids: name or function } alone'
      : '{ id: name or function } or { parent: true }';
  return [`the options of ${rule.kind}('${rule.resource}') must be ${expected}.`];
}

function throughProblems({ field, depth, ...rest }: ThroughRule): string[] {
  const isFieldValid = isName(field) && !field.split('.').includes('');
  const isDepthValid = depth === undefined || (Number.isInteger(depth) && depth > 0);
  const hasOnlyKindAndRule = Object.keys(rest).length === 2;
  if (isFieldValid && isDepthValid && hasOnlyKindAndRule) return [];
  return [
    `through() needs a field and a rule, and takes a depth over 0, as in through('parent', rule, { depth: 10 }).`,
  ];
}

function isName(value: unknown): value is string {
  return typeof value === 'string' && value.trim() !== '';
}
