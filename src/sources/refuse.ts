import { AuthzConfigurationError } from '../core/errors/configuration.js';

/** Throws for a field that no query can compare exactly, and says why. */
export type Refuse = (why: string) => never;

export function fail(adapter: string, problem: string): never {
  throw new AuthzConfigurationError([`${adapter}: ${problem}`]);
}

export function refuser(adapter: string, path: readonly string[]): Refuse {
  return (why) => fail(adapter, `no query can express '${path.join('.')}': ${why}`);
}

export const NO_CONDITION = 'expected the result of authz.where(). Is an await missing?';
