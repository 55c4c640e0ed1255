// A written field may be a key, which points at other objects. A key has two spellings, the column
// and its relation, and a body may hold thousands of ids.
import { FieldForbiddenError } from '../errors/denial.js';
import { inTurn } from '../maybe-promise.js';
import { dropIdSuffix } from '../policies/policy-problems.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { SourceField } from '../policies/source.js';
import type { Evaluation } from '../rules/context.js';
import { findColumn } from './sent-values.js';

/** How many different ids one body may hold. */
const MAX_IDS = 10_000;
/** How many of them may be of resources that are loaded one by one. */
const MAX_SINGLE_LOADS = 1000;

/** Lists the other fields that change with this one: a key's relation, or a relation's keys. Where no source tells, they are known by name. */
export function listOtherSpellings({ shape }: ResourceType, name: string): string[] {
  const fields = shape?.fields;
  const field = fields?.get(name);
  const relation = nameRelation(name);
  if (!fields || !field)
    return relation === name ? [`${name}Id`, `${name}ID`, `${name}_id`] : [relation];
  return [...fields].flatMap(([otherName, other]) => {
    const isSpelling =
      isKeyOf([name, field], [otherName, other]) || isKeyOf([otherName, other], [name, field]);
    return otherName !== name && isSpelling ? otherName : [];
  });
}

type Named = readonly [name: string, field: SourceField];

function isKeyOf([name, key]: Named, [relationName, relation]: Named): boolean {
  if (key.references?.relation === relationName) return true;
  if (relation.foreignKey) return relation.foreignKey.some(({ own }) => own === name);
  return relation.kind === 'relation' && nameRelation(name) === relationName;
}

/** Gives `project` for `projectId`, and `tags` for `tagIds`. */
function nameRelation(key: string): string {
  return dropIdSuffix(key.replace(/(?<=.)(Ids|IDs|_ids)$/, 's'));
}

/** Whether a key holds a list of ids. It is `undefined` where no source tells. */
export function holdsList(type: ResourceType, name: string): boolean | undefined {
  const field = type.shape?.fields?.get(name);
  if (field?.kind === 'relation') return field.foreignKey ? false : field.isList;
  return findColumn(type, name)?.isList;
}

/** The objects that the keys of one body point at. Each is loaded once. */
export class PointedAt {
  /** By resource and column, then by id. */
  private readonly loaded = new Map<string, Map<string, unknown>>();
  private count = 0;
  private singleLoads = 0;

  constructor(private readonly evaluation: Evaluation) {}

  /**
   * Gives the objects by their ids, in one query where the source allows it.
   *
   * @param field The written field, for the denial.
   * @param column The column that the key refers to, if the source knows it.
   */
  async load(
    field: string,
    related: ResourceType,
    ids: Iterable<string>,
    column?: string,
  ): Promise<ReadonlyMap<string, unknown>> {
    const { source } = related;
    const by = column ?? source?.primaryKey;
    const key = `${related.name} ${String(by)}`;
    const known = this.loaded.get(key) ?? new Map<string, unknown>();
    this.loaded.set(key, known);

    const missing = new Set<string>();
    for (const id of ids) {
      if (known.has(id) || missing.has(id)) continue;
      missing.add(id);
      if (++this.count > MAX_IDS) throw tooMany(field, `${MAX_IDS} different ids`);
      if (!source?.loadMany && ++this.singleLoads > MAX_SINGLE_LOADS)
        throw tooMany(field, `${MAX_SINGLE_LOADS} different ids of '${related.name}'`);
    }
    const wanted = [...missing];
    const found = wanted.length > 0 ? await this.loadAll(related, wanted, by) : [];
    for (const [index, id] of wanted.entries()) known.set(id, found[index] ?? undefined);
    return known;
  }

  private async loadAll(related: ResourceType, ids: string[], field?: string): Promise<unknown[]> {
    const { source } = related;
    if (!source) return inTurn(ids, (id) => related.load(id, this.evaluation.call));
    if (!source.loadMany) return inTurn(ids, (id) => source.load(id, field));
    const found = await source.loadMany(ids, { field });
    return found.map((rows) => (rows.length === 1 ? rows[0] : undefined));
  }
}

/** Makes the denial for a body that is past a limit. The caller is told the limit. */
export function tooMany(field: string, limit: string): FieldForbiddenError {
  const message = `One call may write at most ${limit}`;
  return new FieldForbiddenError(`'${field}' is past a limit. ${message}`, [field], message);
}
