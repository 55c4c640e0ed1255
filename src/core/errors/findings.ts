import { isRecord } from '../values.js';
import { AuthzConfigurationError, suggest } from './configuration.js';
import { listOf, must, optional, type OptionCheck, shape } from './option-checks.js';

/** What `strict: true` refuses, for good. A code that is added later must only warn under it. */
const STRICT_CODES = [
  'rule_not_enforced',
  'id_guessed',
  'inherited_open',
  'unknown_name',
  'weak_secret',
  'shared_cache',
  'tenant_unchecked',
  'tenant_grants_unbounded',
  'fields_open',
  'impersonation_unbounded',
  'unguarded_mount',
  'token_without_expiry',
  'bound_token',
  'resource_absent',
] as const;

/** What `strict: '0.3'` refuses as well, for good. Below that level they only warn. */
const CODES_SINCE_0_3 = [
  'tenant_undeclared',
  'resource_unchecked',
  'write_unchecked',
  'rule_not_queryable',
  'audience_missing',
  'answer_unproved',
  'row_undeclared',
] as const;

const ALL_CODES: readonly string[] = [...STRICT_CODES, ...CODES_SINCE_0_3];

/** The stable `code` of a finding. */
export type FindingCode = (typeof STRICT_CODES)[number] | (typeof CODES_SINCE_0_3)[number];

/** The release whose findings an app is held to. With none, it is held to those of `strict: true`. */
export type StrictLevel = '0.3';

/**
 * A set-up that works, but is probably a hole.
 *
 * @example
 * expect(app.get(AccessReport).findings()).toEqual([]);
 */
export interface Finding {
  readonly code: FindingCode;
  /** `Class.handler`, an option, or the name of an authenticator. */
  readonly place: string;
  /** The hole, and its fix. */
  readonly message: string;
}

/**
 * `'0.3'` refuses every finding of that release, and `true` only those of 0.2. `allow` accepts a code
 * everywhere, or in one place: `'id_guessed:CardsController.show'`.
 *
 * @example
 * strict: { level: '0.3', allow: ['rule_not_queryable:PostsController.search'] }
 */
export type StrictOption =
  | boolean
  | '0.3'
  | {
      readonly level?: '0.3';
      readonly allow?: readonly (FindingCode | `${FindingCode}:${string}`)[];
    };

const anAllowance: OptionCheck = (value, place) => {
  const [code = ''] = String(value).split(':');
  return ALL_CODES.includes(code)
    ? []
    : [`${place}: '${code}' is not the code of a finding. ${suggest(code, ALL_CODES)}`];
};

export function isStrictLevel(value: unknown): value is StrictLevel {
  return value === '0.3';
}

export function readStrictLevel(strict: StrictOption | undefined): StrictLevel | undefined {
  const level = typeof strict === 'object' ? strict.level : strict;
  return isStrictLevel(level) ? level : undefined;
}

const strictObject = shape({
  level: optional(must(`'0.3'`, isStrictLevel)),
  allow: optional(listOf(anAllowance)),
});

export const strictOption: OptionCheck = (value, place) => {
  if (typeof value === 'boolean' || isStrictLevel(value)) return [];
  if (isRecord(value)) return strictObject(value, place);
  return [`${place} must be '0.3', true, false or an object with level and allow.`];
};

/** Whether a level holds an app to a code. */
function isCodeOfLevel(code: FindingCode, level: StrictLevel | undefined): boolean {
  return level !== undefined || (STRICT_CODES as readonly string[]).includes(code);
}

/** The part of Nest's `Logger` that is used. */
export interface Log {
  warn(message: string): void;
  error(message: string): void;
}

/**
 * Collects all that is wrong with one app: mistakes, which stop it; findings, which stop it under
 * `strict`; and lines for the log. Every check writes here. Start-up, the command and the report read it.
 */
export class Findings {
  /** `'0.3'` where the app has asked for it. What costs a request time is looked for only then. */
  readonly level: StrictLevel | undefined;
  /** Each finding once, for the life of the app. */
  private readonly found = new Map<string, Finding>();
  private readonly warnedKeys = new Set<string>();
  // These wait for start-up, or the command, to take them.
  private readonly newFindings: Finding[] = [];
  private readonly mistakes: string[] = [];
  private readonly warnings: string[] = [];
  private readonly errors: string[] = [];

  constructor(
    private readonly log: Log,
    private readonly strict: StrictOption = false,
  ) {
    this.level = readStrictLevel(strict);
  }

  /**
   * The findings of a level that the app has not allowed. Those of a later level are left out, so that
   * a test which expects none keeps passing after an upgrade.
   */
  list(level: StrictLevel | undefined = this.level): Finding[] {
    return [...this.found.values()].filter(({ code }) => isCodeOfLevel(code, level));
  }

  get isStrict(): boolean {
    return this.strict !== false;
  }

  /** Whether a finding stops start-up, or refuses the call that meets it. */
  refuses(finding: Pick<Finding, 'code' | 'place'>): boolean {
    return this.isStrict && isCodeOfLevel(finding.code, this.level) && !this.allows(finding);
  }

  /** Adds a finding, unless it is allowed or known. */
  add(finding: Finding): void {
    if (this.keep(finding)) this.newFindings.push(finding);
  }

  /** Adds mistakes that stop start-up. Each names its place and its fix. */
  addMistakes(mistakes: Iterable<string>): void {
    for (const mistake of mistakes) this.mistakes.push(mistake);
  }

  /** Adds mistakes in a part that would be served before start-up finishes, and stops at once if there are any. */
  stopFor(mistakes: readonly string[]): void {
    if (mistakes.length === 0) return;
    this.addMistakes(mistakes);
    throw new AuthzConfigurationError(this.takeMistakes());
  }

  /** Adds a line that start-up logs as a warning. */
  addWarning(warning: string): void {
    this.warnings.push(warning);
  }

  /** Adds a line that start-up logs as an error. The app still starts. */
  addError(error: string): void {
    this.errors.push(error);
  }

  /** Gives the mistakes that were added since they were last taken. */
  takeMistakes(): string[] {
    return this.mistakes.splice(0);
  }

  /** Logs what has been added, and throws all mistakes in one error. A refused finding is a mistake. */
  finishStartup(): void {
    for (const finding of this.newFindings.splice(0)) {
      if (this.refuses(finding)) this.mistakes.push(formatRefusal(finding));
      else this.warnings.push(formatFinding(finding));
    }
    // One record for each line, so that a JSON logger keeps them apart.
    for (const warning of this.warnings.splice(0)) this.log.warn(warning);
    for (const error of this.errors.splice(0)) this.log.error(error);
    const mistakes = this.takeMistakes();
    if (mistakes.length > 0) throw new AuthzConfigurationError(mistakes);
  }

  /**
   * Adds and logs a finding that shows only at run time, once for each place. It is kept for good, so
   * it may hold nothing from a caller, but for the message of a finding about an answer or a body.
   *
   * @returns Whether the call must be refused.
   */
  raise(finding: Finding): boolean {
    if (this.keep(finding)) this.log.warn(formatFinding(finding));
    return this.refuses(finding);
  }

  /** Logs a warning at run time, once for each key. The key is kept for good, so it may not come from a caller. */
  warnOnce(key: string, warning: string): void {
    if (this.warnedKeys.has(key)) return;
    this.warnedKeys.add(key);
    this.log.warn(warning);
  }

  /** Stores a finding, and tells whether it is new and not allowed. */
  private keep(finding: Finding): boolean {
    // The codes of 0.3 count once for each place: their message may name a row, or tell more once a source is known.
    const detail = isCodeOfLevel(finding.code, undefined) ? finding.message : '';
    const key = `${finding.code}:${finding.place}:${detail}`;
    if (this.allows(finding) || this.found.has(key)) return false;
    this.found.set(key, Object.freeze(finding));
    return true;
  }

  /** Whether `strict.allow` accepts a finding. */
  allows({ code, place }: Pick<Finding, 'code' | 'place'>): boolean {
    const allow: readonly string[] = (typeof this.strict === 'object' && this.strict.allow) || [];
    return allow.includes(code) || allow.includes(`${code}:${place}`);
  }
}

export function formatFinding({ code, place, message }: Finding): string {
  const namesItsPlace = message.startsWith(`${place} `);
  return namesItsPlace ? `${message} [${code}]` : `${place}: ${message} [${code}]`;
}

/** Words a finding as a mistake that stops start-up. */
export function formatRefusal(finding: Finding): string {
  return `${formatFinding(finding)} If it is meant, add '${finding.code}:${finding.place}' to strict.allow.`;
}
