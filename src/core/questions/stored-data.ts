// Gets all the data that a condition reads of one object, so that it can be decided for any caller.
import type { ResourceType } from '../policies/resource-type.js';
import type { Condition } from '../rules/condition.js';
import type { RowShape } from '../rules/row-shape.js';
import { isRecord } from '../values.js';

/** With a `shape`, the row is the app's own object, of which only some values can be believed. */
export interface Data {
  readonly row: unknown;
  readonly shape?: RowShape;
}

/** Loads what the condition reads, if the source can. Otherwise the object itself is all that there is. */
export async function loadData(
  type: ResourceType | undefined,
  object: unknown,
  condition: Condition,
): Promise<Data> {
  const shape = type?.shape;
  if (!type?.source?.loadFor || !shape || !isRecord(object)) return { row: object, shape };
  return { row: await type.source.loadFor(copyGiven(object, shape), condition) };
}

/** Copies what the object really holds: its columns, and in each to-one relation its foreign key. */
function copyGiven(object: object, shape: RowShape): object {
  const given: Record<string, unknown> = {};
  for (const [name, { kind }] of shape.fields ?? []) {
    let value = kind === 'relation' ? shape.readKey(object, name) : shape.read(object, name);
    // A list of embedded rows may have been trimmed.
    if (kind === 'embedded' && value !== null)
      value = isRecord(value) ? copyGiven(value, shape.inside(name)) : undefined;
    if (value !== undefined) given[name] = value;
  }
  return given;
}
