/**
 * Mistakes in options, declarations or rules. Each problem names its place and its fix.
 *
 * @example
 * await expect(app.init()).rejects.toBeInstanceOf(AuthzConfigurationError);
 */
export class AuthzConfigurationError extends Error {
  override readonly name: string = 'AuthzConfigurationError';

  constructor(readonly problems: readonly string[]) {
    const count = problems.length === 1 ? 'a mistake' : `${problems.length} mistakes`;
    super([`nestjs-authz found ${count}:`, ...problems].join('\n  - '));
  }
}

/** The end of a message about an unknown name. */
export function known(names: Iterable<string>): string {
  return `Known: ${[...names].join(', ') || 'none'}.`;
}
