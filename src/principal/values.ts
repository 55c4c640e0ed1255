/**
 * The text by which an id or a name compares, or `undefined` for a value that cannot be one.
 * A number past 2^53 has lost digits and could be someone else's id.
 */
export function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value === '' ? undefined : value;
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return String(value);
  const objectId = value as { toHexString?: () => string } | null | undefined;
  return typeof objectId?.toHexString === 'function' ? objectId.toHexString() : undefined;
}

/** Reads a property, an entity's getter too, but nothing that comes from `Object.prototype`. */
export function fieldOf(source: unknown, key: string): unknown {
  if (typeof source !== 'object' || source === null) return undefined;
  if (key in Object.prototype && !Object.hasOwn(source, key)) return undefined;
  return (source as Record<string, unknown>)[key];
}

/** The names in a list or a single value. Anything of another shape gives none. */
export function namesOf(value: unknown): string[] {
  const items: unknown[] = Array.isArray(value) ? value : [value];
  return items.map(textOf).filter((name) => name !== undefined);
}

/** As `namesOf`, and `{ leads: { view: true } }` is `leads:view`. */
export function permissionsOf(value: unknown): string[] {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return namesOf(value);
  return Object.entries(value).flatMap(([subject, actions]: [string, unknown]) =>
    typeof actions === 'object' && actions !== null && !Array.isArray(actions)
      ? Object.entries(actions).flatMap(([action, on]) =>
          on === true ? `${subject}:${action}` : [],
        )
      : [],
  );
}

/** As `namesOf`, split on spaces. */
export function scopesOf(value: unknown): string[] {
  return namesOf(value).flatMap((scopes) => scopes.split(' ').filter((scope) => scope !== ''));
}
