import { AuthzConfigurationError, suggest } from './configuration.js';
import { listOf, optional, type OptionCheck, shape } from './option-checks.js';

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

/** The stable `code` of a finding. */
export type FindingCode = (typeof STRICT_CODES)[number];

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

/** `allow` accepts a code everywhere, or in one place: `'id_guessed:CardsController.show'`. */
export type StrictOption =
  boolean | { readonly allow?: readonly (FindingCode | `${FindingCode}:${string}`)[] };

const anAllowance: OptionCheck = (value, place) => {
  const [code = ''] = String(value).split(':');
  return (STRICT_CODES as readonly string[]).includes(code)
    ? []
    : [`${place}: '${code}' is not the code of a finding. ${suggest(code, STRICT_CODES)}`];
};

export const strictOption: OptionCheck = (value, place) =>
  typeof value === 'boolean' ? [] : shape({ allow: optional(listOf(anAllowance)) })(value, place);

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
  ) {}

  /** The findings that the app has not allowed. */
  get all(): Finding[] {
    return [...this.found.values()];
  }

  get isStrict(): boolean {
    return this.strict !== false;
  }

  /** Adds a finding, unless it is allowed or known. */
  add(finding: Finding): void {
    if (this.keep(finding)) this.newFindings.push(finding);
  }

  /** Adds mistakes that stop start-up. Each names its place and its fix. */
  addMistakes(mistakes: Iterable<string>): void {
    for (const mistake of mistakes) this.mistakes.push(mistake);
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

  /** Logs what has been added, and throws all mistakes in one error. Under `strict`, findings are mistakes. */
  finishStartup(): void {
    for (const finding of this.newFindings.splice(0)) {
      if (this.isStrict) this.mistakes.push(formatRefusal(finding));
      else this.warnings.push(formatFinding(finding));
    }
    // One record for each line, so that a JSON logger keeps them apart.
    for (const warning of this.warnings.splice(0)) this.log.warn(warning);
    for (const error of this.errors.splice(0)) this.log.error(error);
    const mistakes = this.takeMistakes();
    if (mistakes.length > 0) throw new AuthzConfigurationError(mistakes);
  }

  /**
   * Adds and logs a finding that shows only at run time. It is kept for good, so nothing in it may come from a caller.
   *
   * @returns Whether the call must be refused.
   */
  raise(finding: Finding): boolean {
    if (this.keep(finding)) this.log.warn(formatFinding(finding));
    return this.isStrict && !this.allows(finding);
  }

  /** Logs a warning at run time, once for each key. The key is kept for good, so it may not come from a caller. */
  warnOnce(key: string, warning: string): void {
    if (this.warnedKeys.has(key)) return;
    this.warnedKeys.add(key);
    this.log.warn(warning);
  }

  /** Stores a finding, and tells whether it is new and not allowed. */
  private keep(finding: Finding): boolean {
    const key = `${finding.code}:${finding.place}:${finding.message}`;
    if (this.allows(finding) || this.found.has(key)) return false;
    this.found.set(key, Object.freeze(finding));
    return true;
  }

  private allows({ code, place }: Finding): boolean {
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
