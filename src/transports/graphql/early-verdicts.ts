import { isDeepStrictEqual } from 'node:util';
import { copyData } from '../../core/values.js';
import { infoIndex, infoOf, operationOf } from './graphql.call.js';

/** What the guards said of a call before it reached the place where they would run anyway. */
interface Verdict {
  readonly plan: object;
  readonly operation: unknown;
  readonly parent: unknown;
  readonly params: unknown;
  readonly denial: { readonly error: unknown } | undefined;
}

/** By the `info` of the call. */
const verdicts = new WeakMap<object, Verdict>();

export function keepVerdict(args: unknown[], plan: object, denial?: Verdict['denial']): void {
  const [parent] = args;
  const params = copyData(paramsOf(args));
  verdicts.set(infoOf(args), { plan, operation: operationOf(args), parent, params, denial });
}

/** It throws a kept denial. A pass counts only while the call is the same: middleware may have changed the id. */
export function hasPassed(args: unknown[], plan: object): boolean {
  const kept = verdicts.get(infoOf(args));
  if (kept?.plan !== plan || kept.operation !== operationOf(args)) return false;
  if (kept.denial) throw kept.denial.error;
  return kept.parent === args[0] && isDeepStrictEqual(kept.params, paramsOf(args));
}

/** Spread, since GraphQL makes them with no prototype. */
function paramsOf(args: unknown[]): object {
  return infoIndex(args) === 3 ? { ...(args[1] as object) } : {};
}
