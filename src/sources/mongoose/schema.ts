import type { Refuse } from '../refuse.js';

/** What is read of a Mongoose schema. The library does not import Mongoose. */
export interface Schema {
  readonly paths: Record<string, SchemaType | undefined>;
  readonly nested: Record<string, boolean | undefined>;
  readonly virtuals: Record<string, { readonly options?: { readonly ref?: unknown } } | undefined>;
  readonly options: { readonly collation?: { readonly locale?: string } };
}

export interface SchemaType {
  readonly instance: string;
  readonly options: Record<string, unknown>;
  readonly schema?: Schema;
  /** The type of a list's items: `caster` until Mongoose 8. */
  readonly embeddedSchemaType?: SchemaType;
  readonly caster?: SchemaType;
  castForQuery(operator: null, value: unknown): unknown;
}

/** A document, or an object in one. */
export interface Place {
  readonly schema: Schema;
  /** The way to it in `schema`, which lists nested objects by dotted names. */
  readonly inSchema: string;
  /** The way to it in the filter, which starts anew inside `$elemMatch`. */
  readonly inFilter: string;
}

export type Member = { readonly path: string; readonly isList: boolean } & (
  | { readonly kind: 'object'; readonly place: Place }
  | { readonly kind: 'value'; readonly type: SchemaType; readonly isReference: boolean }
);

export function memberOf(place: Place, name: string, refuse: Refuse): Member {
  const { schema } = place;
  const own = <Value>(record: Record<string, Value>): Value | undefined =>
    Object.hasOwn(record, place.inSchema + name) ? record[place.inSchema + name] : undefined;
  const path = place.inFilter + name;
  if (own(schema.nested)) {
    const inner = { schema, inSchema: `${place.inSchema}${name}.`, inFilter: `${path}.` };
    return { kind: 'object', path, isList: false, place: inner };
  }
  const whole = own(schema.paths);
  if (!whole) {
    const virtual = own(schema.virtuals);
    if (virtual?.options?.ref) return refuse(throughReference(name));
    if (virtual) return refuse(`'${name}' is a virtual. Name a stored field, such as '_id'.`);
    return refuse(`the schema has no field '${name}'.`);
  }

  const isList = whole.instance === 'Array';
  if (whole.schema) {
    const inner = { schema: whole.schema, inSchema: '', inFilter: isList ? '' : `${path}.` };
    return { kind: 'object', path, isList, place: inner };
  }
  const type = (isList ? (whole.embeddedSchemaType ?? whole.caster) : undefined) ?? whole;
  const has = (option: string): boolean => Boolean(whole.options[option] ?? type.options[option]);
  if (has('get') || has('set'))
    return refuse(`'${name}' has a getter or setter, so a query and the rule see other values.`);
  return { kind: 'value', path, isList, type, isReference: has('ref') || has('refPath') };
}

export function throughReference(name: string): string {
  return `'${name}' is a reference, and a filter cannot look into another collection. Compare '${name}' itself, or copy the field into this document.`;
}
