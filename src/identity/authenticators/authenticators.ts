import { AuthzConfigurationError, listKnown } from '../../core/errors/configuration.js';
import type { Finding } from '../../core/errors/findings.js';
import type { Authenticator } from './authenticator.js';
import { findWeakSecret, isTokenVerifier } from './token-verifiers.js';

/** The app's authenticators, in the order to try them. */
export class Authenticators {
  private readonly defaults: readonly Authenticator[];
  private readonly names: ReadonlySet<string>;
  private readonly selections = new Map<string, readonly Authenticator[]>();

  constructor(readonly all: readonly Authenticator[]) {
    this.defaults = all.filter((authenticator) => authenticator.default !== false);
    this.names = new Set(all.map(({ name }) => name));
    const verifiers = all.filter(isTokenVerifier);
    for (const one of verifiers) one.meet(verifiers.filter((other) => other !== one));
  }

  /** Finds weak secrets. One that is not set gives no finding. A passport strategy's shows once `validate` has found it. */
  findings(): Finding[] {
    return this.all.filter(isTokenVerifier).flatMap(findWeakSecret);
  }

  nameProblems(names: readonly string[]): string[] {
    return names
      .filter((name) => !this.names.has(name))
      .map((name) => `authenticator '${name}' is not configured. ${listKnown(this.names)}`);
  }

  /** Those that `@AuthenticateWith` names, else the default ones. Equal names give the same array. */
  select(names: readonly string[] | undefined): readonly Authenticator[] {
    if (!names) return this.defaults;
    const key = names.join('\n');
    let selection = this.selections.get(key);
    if (!selection) {
      const problems = this.nameProblems(names);
      if (problems.length > 0) throw new AuthzConfigurationError(problems);
      selection = names.flatMap((wanted) => this.all.filter(({ name }) => name === wanted));
      this.selections.set(key, selection);
    }
    return selection;
  }

  onApplicationShutdown(): void {
    for (const authenticator of this.all) authenticator.close?.();
  }
}
