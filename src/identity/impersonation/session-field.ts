import type { Call } from '../../core/call.js';
import { isRecord, readField } from '../../core/values.js';

const FIELD = 'authzImpersonation';
const FORMAT = 1;

/** Stored in sessions, so a change needs a new format and a way to read this one. */
interface Stored {
  readonly v: typeof FORMAT;
  readonly actor: string;
  readonly target: string;
}

type Session = Record<string, unknown>;

export function sessionOf(call: Call | undefined): Session | undefined {
  const session = readField(call?.request, 'session');
  return isRecord(session) ? session : undefined;
}

/** Whom this actor impersonates. The field of someone who signed in to the session earlier does not count. */
export function targetIn(session: Session | undefined, actor: string): string | undefined {
  const stored = session?.[FIELD] as Partial<Stored> | null | undefined;
  return stored?.v === FORMAT && stored.actor === actor && typeof stored.target === 'string'
    ? stored.target
    : undefined;
}

export function storeTarget(session: Session, actor: string, target: string): void {
  session[FIELD] = { v: FORMAT, actor, target } satisfies Stored;
}

export function clearTarget(session: Session | undefined): void {
  if (session?.[FIELD] !== undefined) session[FIELD] = undefined;
}
