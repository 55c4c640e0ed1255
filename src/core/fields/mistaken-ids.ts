// A DTO may have a row's `number` as its `id`, and not say so. It is then taken for the row with that
// primary key, which may be another tenant's. This file looks for the row that it was really made from.
import type { ResourceType } from '../policies/resource-type.js';
import { isDate, readField, toText } from '../values.js';
import { loadRows } from './id-column.js';
import { readKey } from './originals.js';
import { isSame } from './sent-values.js';

/** The row that a DTO was made from, and the column that the DTO's `id` holds. */
export interface Origin {
  readonly object: unknown;
  readonly column: string;
}

/**
 * Finds the origin of each DTO, among the rows that the call has seen or else among those of the tenant.
 * It does not say whether the caller may read it.
 */
export async function findOrigins(
  dtos: readonly object[],
  type: ResourceType,
  tenant: string | undefined,
  seen: readonly unknown[],
): Promise<(Origin | undefined)[]> {
  const { source } = type;
  const ids = dtos.map((dto) => toText(readField(dto, 'id')));
  const field = chooseTellingField(dtos, type);
  if (field === undefined || ids.every((id) => id === undefined)) return [];
  const texts = dtos.map((dto) => toText(readField(dto, field)));

  const namesakes = source?.primaryKey
    ? await loadRows(source, source.primaryKey, ids)
    : group(seen, (row) => readKey(row, type), ids);
  const findAmong = (rows: readonly unknown[]): (Origin | undefined)[] => {
    const columns = rows.flatMap((object) =>
      listColumns(object as object, type).map((column) => ({ object, column })),
    );
    const withId = group(columns, ({ object, column }) => readField(object, column), ids);
    return dtos.map((dto, at) => chooseOrigin(dto, field, withId[at] ?? [], namesakes[at] ?? []));
  };

  const origins = findAmong(seen);
  if (!source || !origins.includes(undefined)) return origins;
  const loaded = await loadRows(source, field, [...new Set(texts)], type.tenantCondition(tenant));
  const stored = findAmong(loaded.flatMap((rows) => rows ?? []));
  return origins.map((origin, at) => origin ?? stored[at]);
}

/** Chooses the column by which origins are looked up: the one with the most text that is not repeated. */
function chooseTellingField(dtos: readonly object[], type: ResourceType): string | undefined {
  const [first = {}] = dtos;
  let best: { name: string; length: number } | undefined;
  for (const name of listColumns(first, type)) {
    const values = [...new Set(dtos.map((dto) => readField(dto, name)))];
    const { length } = values.filter((value) => typeof value === 'string').join('');
    if (length > (best?.length ?? 0) && name !== type.tenantPath?.[0]) best = { name, length };
  }
  return best?.name;
}

/**
 * @param field One in which the origin must have the DTO's value.
 * @param origins The rows that have the DTO's `id` in another column.
 * @param namesakes Those that have it as their primary key.
 */
function chooseOrigin(
  dto: object,
  field: string,
  origins: readonly Origin[],
  namesakes: readonly unknown[],
): Origin | undefined {
  if (namesakes.length === 0) return undefined;
  const names = Object.keys(dto).filter((name) => name !== 'id');
  const listShared = (row: unknown): string[] => names.filter((name) => shares(dto, row, name));
  const ofNamesakes = new Set(namesakes.flatMap(listShared));

  return origins.find(({ object }) => {
    // The row must explain all that a namesake does, and more unless the DTO holds nothing else.
    const shared = listShared(object);
    const explainsAsMuch = [...ofNamesakes].every((name) => shared.includes(name));
    const explainsMore = shared.length > ofNamesakes.size || shared.length === names.length;
    return shared.includes(field) && explainsAsMuch && explainsMore;
  });
}

/** Whether a DTO has the row's value in a field that is no object. */
function shares(dto: object, row: unknown, name: string): boolean {
  const sent = readField(dto, name);
  if (typeof sent === 'object' && sent !== null && !isDate(sent)) return false;
  const held = readField(row, name);
  return held !== undefined && isSame(held, sent);
}

/** Lists the columns but the primary key. With no source, they are the object's own fields. */
function listColumns(object: object, { source }: ResourceType): string[] {
  const fields = source?.fields([]);
  const names = fields
    ? [...fields.keys()].filter((name) => fields.get(name)?.kind === 'column')
    : Object.keys(object);
  return names.filter((name) => name !== 'id' && name !== source?.primaryKey);
}

/** Gives for each id the items of which `read` gives it. */
function group<Item>(
  items: readonly Item[],
  read: (item: Item) => unknown,
  ids: readonly (string | undefined)[],
): (Item[] | undefined)[] {
  const groups = new Map<string | undefined, Item[]>();
  for (const id of ids) if (id !== undefined) groups.set(id, []);
  for (const item of items) groups.get(toText(read(item)))?.push(item);
  return ids.map((id) => groups.get(id));
}
