// Rules are decided on the objects that the handler returned, and not on what a serializer made of
// them. An interceptor may also sort or replace objects, and a wrong pair would judge one row by
// another. So an object that cannot be paired safely is judged as it is sent.
import { isPending } from '../maybe-promise.js';
import type { ResourceType } from '../policies/resource-type.js';
import { isDate, readField, toText } from '../values.js';
import { isOpaque } from './json.js';
import type { Data } from './level.js';

interface Sent {
  object: object;
  readonly data: Data;
}

/** The fields in which an object with no source, or a DTO, has its key. */
export const USUAL_KEYS = ['id', '_id'];

/** Reads what identifies an object: the column of `@Serves(..., { id })`, else the primary key, else its `id`. */
export function readKey(object: unknown, type: ResourceType, idColumn?: string): unknown {
  const name = idColumn ?? type.source?.primaryKey ?? 'id';
  return readField(object, name) ?? readField(object, 'id') ?? readField(object, '_id');
}

/** Lists the objects at a path of what a handler returned. */
export function findObjects(value: unknown, path: readonly string[] = []): object[] {
  const found: object[] = [];
  const walk = (one: unknown, depth: number): void => {
    if (Array.isArray(one) || one instanceof Set) {
      for (const item of one) walk(item, depth);
      return;
    }
    if (isOpaque(one) || isPending(one) || isDate(one) || toText(one) !== undefined) return;
    const key = path[depth];
    if (key === undefined) found.push(one as object);
    else walk(readField(one, key), depth + 1);
  };
  walk(value, 0);
  return found;
}

/** Gives each row, as its `object`, the original that it was made from. */
export function useOriginals(
  rows: readonly Sent[],
  originals: readonly object[],
  type: ResourceType,
  idColumn?: string,
): void {
  const isUntouched = rows.every(({ object }, index) => object === originals[index]);
  if (isUntouched || originals.length === 0) return;

  const pairing = new Pairing(originals, type, idColumn);
  const isInOrder =
    rows.length === originals.length &&
    rows.every((row, index) => pairing.mayComeFrom(row, originals[index] as object));
  for (const [index, row] of rows.entries())
    row.object = (isInOrder ? originals[index] : pairing.findByKey(row)) ?? row.object;
}

class Pairing {
  /** `null` stands for a key that several have. */
  private byKey: Map<string | undefined, object | null> | undefined;
  /** By field: the values that the originals have in it. */
  private readonly values = new Map<string, ReadonlySet<unknown>>();

  constructor(
    private readonly originals: readonly object[],
    private readonly type: ResourceType,
    private readonly idColumn: string | undefined,
  ) {}

  /** Whether nothing shows that the row is another than the original in its place. */
  mayComeFrom({ object, data }: Sent, original: object): boolean {
    if (object === original) return true;
    const changed = (): string[] => listChangedFields(data, original);
    const tenantField = this.type.tenantPath?.[0];
    if (tenantField !== undefined && differs(data[tenantField], readField(original, tenantField)))
      return false;
    const [sentKey, ownKey] = [this.readKey(data), this.readKey(original)];
    const [sentText, ownText] = [toText(sentKey), toText(ownKey)];
    if (sentText !== undefined && ownText !== undefined) {
      if (sentText === ownText) return true;
      // A number that became a text of other characters was encoded.
      const isEncoded = typeof ownKey === 'number' && Number.isNaN(Number(sentText));
      if (!isEncoded) return false;
    }
    // A serializer may change a value, but hardly into that of another row.
    return !changed().some((name) => this.listValues(name).has(data[name]));
  }

  /** Finds the one original that has the row's key, and differs from it in nothing else. */
  findByKey({ data }: Sent): object | undefined {
    const key = toText(this.readKey(data));
    const original = key === undefined ? undefined : (this.byKey ??= this.indexByKey()).get(key);
    if (!original) return undefined;
    const isSame = listChangedFields(data, original).every((name) => USUAL_KEYS.includes(name));
    return isSame ? original : undefined;
  }

  private readKey(object: object): unknown {
    return readKey(object, this.type, this.idColumn);
  }

  private indexByKey(): Map<string | undefined, object | null> {
    const byKey = new Map<string | undefined, object | null>();
    for (const original of this.originals) {
      const key = toText(this.readKey(original));
      const isAmbiguous = byKey.has(key) && byKey.get(key) !== original;
      byKey.set(key, isAmbiguous ? null : original);
    }
    return byKey;
  }

  private listValues(name: string): ReadonlySet<unknown> {
    const values =
      this.values.get(name) ?? new Set(this.originals.map((one) => readField(one, name)));
    this.values.set(name, values);
    return values;
  }
}

/** Lists the fields in which both have a simple value, and not the same. */
function listChangedFields(data: Data, original: object): string[] {
  return Object.keys(data).filter(
    (name) => isSimple(data[name]) && differs(data[name], readField(original, name)),
  );
}

function differs(sent: unknown, own: unknown): boolean {
  return isSimple(sent) && isSimple(own) && String(sent) !== String(own);
}

function isSimple(value: unknown): value is string | number | boolean | bigint | null {
  return value === null || !['object', 'undefined', 'function'].includes(typeof value);
}
