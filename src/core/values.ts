export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** True for an object literal of any realm, and false for an instance of a class. */
export function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** True for a date of any realm. `instanceof` misses those from outside a test's sandbox. */
export function isDate(value: unknown): value is Date {
  if (typeof value !== 'object' || value === null || !('getTime' in value)) return false;
  try {
    // It throws for anything but a real date, whatever that claims to be.
    Date.prototype.getTime.call(value);
    return true;
  } catch {
    return false;
  }
}

/**
 * The text by which an id or a name compares, or `undefined` for a value that cannot be one.
 * A number past 2^53 has lost digits and could be someone else's id.
 */
export function toText(value: unknown): string | undefined {
  if (typeof value === 'string') return value === '' ? undefined : value;
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return String(value);
  const objectId = value as { toHexString?: () => string } | null | undefined;
  return typeof objectId?.toHexString === 'function' ? objectId.toHexString() : undefined;
}

/** Reads a property, an entity's getter too, but nothing that comes from `Object.prototype`. */
export function readField(source: unknown, key: string): unknown {
  if (typeof source !== 'object' || source === null) return undefined;
  if (key in Object.prototype && !Object.hasOwn(source, key)) return undefined;
  return (source as Record<string, unknown>)[key];
}

/**
 * Copies plain objects, arrays and dates, to any depth. An instance of a class is kept as it is:
 * a copy of an ORM's entity would lose its private fields and its place in the unit of work.
 */
export function copyData<T>(data: T): T {
  const copies = new Map<object, Record<string, unknown>>();
  const shallow = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (value instanceof Date) return new Date(value);
    if (!Array.isArray(value) && !isPlain(value)) return value;
    if (!copies.has(value))
      copies.set(value, (Array.isArray(value) ? value.slice() : { ...value }) as never);
    return copies.get(value);
  };
  const root = shallow(data);
  // The loop reaches the copies that it adds. Recursion would overflow on a deeply nested claim.
  for (const copy of copies.values()) {
    for (const key of Object.keys(copy)) copy[key] = shallow(copy[key]);
  }
  return root as T;
}

/** Escapes line breaks and other control characters, so that a caller cannot forge a log line. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
