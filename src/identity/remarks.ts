import { Logger } from '@nestjs/common';
import { InvalidCredentialsError } from '../core/errors/denial.js';
import type { Findings } from '../core/errors/findings.js';
import type { Hint } from '../core/principal/hints.js';
import type { CheckedIdentity } from '../core/principal/identity.js';

/** Tells the operator, once each, what credentials show about the app's set-up. */
export class Remarks {
  readonly #logger = new Logger('Authz');
  readonly #logged = new Set<string>();
  /** Kept here and not in an authenticator's cache, since two apps may share an authenticator. */
  readonly #passed = new WeakSet<CheckedIdentity>();

  constructor(private readonly findings: Findings) {}

  hint({ option, message }: Hint, place: string): void {
    const key = `${place} ${option}`;
    if (this.#logged.has(key)) return;
    this.#logged.add(key);
    this.#logger.warn(`${place}: ${message}`);
  }

  /**
   * Throws for a finding that `strict` refuses.
   *
   * @param isReplaced Whether the app's own record takes the place of what this option reads.
   */
  review(identity: CheckedIdentity, place: string, isReplaced: (option: string) => boolean): void {
    if (this.#passed.has(identity)) return;
    for (const remark of identity.warnings ?? []) {
      if ('option' in remark) {
        if (!isReplaced(remark.option)) this.hint(remark, place);
      } else if (this.findings.raise({ ...remark, place }))
        throw new InvalidCredentialsError(`strict refuses the finding ${remark.code}`);
    }
    this.#passed.add(identity);
  }
}
