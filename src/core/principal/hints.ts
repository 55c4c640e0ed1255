import { InvalidCredentialsError } from '../errors/denial.js';
import { isRecord, toText } from '../values.js';

/** With no `=`, as the one name `cn=admins,dc=example` has. */
const JOINED = /^[^,=]+,[^=]+$/;

/** Advice on an option that looks wrongly set. It holds no token and no personal value. */
export interface Hint {
  /** The option to set. An authenticator's hints are logged once for each, however many tokens come. */
  readonly option: string;
  readonly message: string;
}

/** Refuses a credential for what looks like the app's set-up, and not the caller's fault. */
export class HintedRefusal extends InvalidCredentialsError {
  constructor(
    reason: string,
    readonly hint: Hint,
  ) {
    super(reason);
  }
}

/** By its shape, since the authenticator may come from the package's other build. */
export function isHinted(error: Error): error is HintedRefusal {
  return 'hint' in error;
}

/** A value from outside as a log may show it: short, quoted and in printable ASCII. */
export function quoteForLog(value: unknown): string {
  const text = value === undefined ? 'none' : JSON.stringify(value, flat(value));
  return (text.length > 200 ? `${text.slice(0, 200)}...` : text).replace(/[^ -~]/g, '?');
}

/** A stranger's value may be nested deeply enough to overflow the stack. */
function flat(root: unknown): (key: string, value: unknown) => unknown {
  return (_, value) => (value !== root && typeof value === 'object' && value ? '...' : value);
}

export function listFields(source: object): string {
  const names = Object.keys(source).filter((name) => /^[\w:/.$-]{1,80}$/.test(name));
  return names.slice(0, 30).join(', ') || 'none';
}

/** Objects, such as an ORM's rows, give no names, and a text that lists several is read as one. */
function shapeHint(prefix: string, field: string, value: unknown): Hint | undefined {
  if (typeof value === 'string' && JOINED.test(value)) {
    const option = `${prefix}.${field}s`;
    return {
      option,
      message: `The ${field}s are one text with commas, which counts as one name. Set ${option} to a selector that gives a list, such as (source) => source.${field}s.split(/, ?/).`,
    };
  }
  const isList = Array.isArray(value);
  const item: unknown = isList ? value.find(isUnread) : value;
  if (!isUnread(item)) return undefined;
  const key = ['name', 'value', 'slug', 'key', 'code', 'id'].find((name) => name in item) ?? 'name';
  const option = `${prefix}.${field}s`;
  const example = isList
    ? `(source) => source.${field}s.map((one) => one.${key})`
    : `'${field}.${key}'`;
  return {
    option,
    message:
      `A ${field} is an object (its fields: ${listFields(item)}), so it counts for nothing. ` +
      `Set ${option} to a selector that gives names, such as ${example}.`,
  };
}

function isUnread(value: unknown): value is Record<string, unknown> {
  return isRecord(value) && toText(value) === undefined && Object.keys(value).length > 0;
}

/** The hints for what two selectors gave. Permissions may be one object, of subjects and actions. */
export function grantHints(
  prefix: 'claims' | 'users',
  roles: unknown,
  permissions: unknown,
): Hint[] {
  const hints: Hint[] = [];
  const rolesHint = shapeHint(prefix, 'role', roles);
  const permissionsHint = isRecord(permissions)
    ? undefined
    : shapeHint(prefix, 'permission', permissions);
  if (rolesHint) hints.push(rolesHint);
  if (permissionsHint) hints.push(permissionsHint);
  return hints;
}
