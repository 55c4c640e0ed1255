import { Logger } from '@nestjs/common';
import { suggest } from './configuration.js';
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

/** The findings of one app, each kept once. */
export class Findings {
  private readonly logger = new Logger('Authz');
  private readonly found = new Map<string, Finding>();
  private readonly unlogged: Finding[] = [];

  constructor(private readonly strict: StrictOption = false) {}

  /** Those that the app has not allowed. */
  get all(): Finding[] {
    return [...this.found.values()];
  }

  get isStrict(): boolean {
    return this.strict !== false;
  }

  /** Keeps a finding for start-up to print. It is `false` for one that is allowed or known. */
  add(finding: Finding): boolean {
    const isNew = this.keep(finding);
    if (isNew) this.unlogged.push(finding);
    return isNew;
  }

  /** For start-up: those that were added, and that it has not had yet. */
  takeUnlogged(): Finding[] {
    return this.unlogged.splice(0);
  }

  /**
   * For a finding that shows only at run time. It is logged once, so nothing in it may come from a caller.
   *
   * @returns Whether the call must be refused.
   */
  raise(finding: Finding): boolean {
    if (this.keep(finding)) this.logger.warn(formatFinding(finding));
    return this.isStrict && !this.allows(finding);
  }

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
  return `${message.startsWith(`${place} `) ? '' : `${place}: `}${message} [${code}]`;
}

/** As a mistake that stops start-up. */
export function formatRefusal(finding: Finding): string {
  return `${formatFinding(finding)} If it is meant, add '${finding.code}:${finding.place}' to strict.allow.`;
}
