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
export function listKnown(names: Iterable<string>): string {
  return `Known: ${[...names].join(', ') || 'none'}.`;
}

/** The end of a message about an unknown name: all names, and the likely one. */
export function suggest(name: string, names: Iterable<string>): string {
  const all = [...names];
  const likely = findNearest(name, all, name.length > 4 ? 2 : 1);
  return `${listKnown(all)}${likely === undefined ? '' : ` Did you mean '${likely}'?`}`;
}

/** The name that the fewest slips of the hand lead to, if `most` are enough. Letter case is no slip. */
export function findNearest(name: string, names: Iterable<string>, most = 1): string | undefined {
  const all = [...names];
  for (let slips = 0; slips <= most; slips++) {
    const found = all.find((other) => isWithin(slips, name.toLowerCase(), other.toLowerCase()));
    if (found !== undefined) return found;
  }
  return undefined;
}

/** A slip adds, drops or changes a letter, or swaps two. */
function isWithin(slips: number, a: string, b: string): boolean {
  if (a === b) return true;
  if (slips === 0 || Math.abs(a.length - b.length) > slips) return false;
  let at = 0;
  while (a[at] === b[at]) at++;
  const skipping = (inA: number, inB: number): boolean =>
    isWithin(slips - 1, a.slice(at + inA), b.slice(at + inB));
  const isSwap = a[at] === b[at + 1] && a[at + 1] === b[at];
  return skipping(1, 0) || skipping(0, 1) || skipping(1, 1) || (isSwap && skipping(2, 2));
}
