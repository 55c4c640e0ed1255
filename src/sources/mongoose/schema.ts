// What is read of Mongoose's models and schemas. The library does not import Mongoose.
import { toText } from '../../core/values.js';
import type { Refuse } from '../refuse.js';

export type Filter = Record<string, unknown>;

export interface Model {
  readonly modelName: string;
  /** Set for a discriminator. */
  readonly baseModelName?: string;
  readonly schema: Schema;
  readonly collection: { readonly name: string };
  readonly db: Connection;
  readonly base: {
    trusted(operators: Filter): Filter;
    readonly Types: { readonly ObjectId: new (hex: string) => object };
  };
  find(filter: Filter, projection: Filter | string | null, options: object): PromiseLike<object[]>;
  distinct(path: string, filter: Filter): { setOptions(options: object): PromiseLike<unknown[]> };
}

interface Connection {
  readonly models: Record<string, Model>;
  model(name: string): Model;
  getClient(): unknown;
}

export interface Schema {
  readonly paths: Record<string, SchemaType | undefined>;
  readonly nested: Record<string, boolean | undefined>;
  readonly virtuals: Record<string, { readonly options?: VirtualOptions } | undefined>;
  readonly discriminators?: Record<string, Schema>;
  readonly options: { readonly collation?: { readonly locale?: string } };
}

export interface VirtualOptions {
  readonly ref?: unknown;
  readonly refPath?: unknown;
  readonly localField?: unknown;
  readonly foreignField?: unknown;
  readonly justOne?: boolean;
  readonly count?: boolean;
  readonly match?: unknown;
  readonly options?: { readonly match?: unknown };
}

export interface SchemaType {
  readonly instance: string;
  readonly options: Record<string, unknown>;
  readonly schema?: Schema;
  /** The type of a list's items: `caster` until Mongoose 8. */
  readonly embeddedSchemaType?: SchemaType;
  readonly caster?: SchemaType;
  readonly getters: readonly unknown[];
  readonly defaultValue?: unknown;
  readonly selected?: boolean;
  cast(value: unknown): unknown;
  castForQuery(operator: null, value: unknown): unknown;
}

/** A document, or an object in one. */
export interface Place {
  readonly model: Model;
  readonly schema: Schema;
  /** The way to it in `schema`, which lists nested objects by dotted names. */
  readonly inSchema: string;
  /** The way to it in a filter, which starts anew inside `$elemMatch`. */
  readonly inFilter: string;
  /** The way to it from the top of the document. */
  readonly inDocument: string;
}

/** One field of a place. */
export type Member = ObjectMember | ValueMember | VirtualMember;

interface StoredMember {
  /** Its name in a filter. */
  readonly path: string;
  readonly isList: boolean;
  /** Where a stored document lacks it, Mongoose loads something other than null or an empty list. */
  readonly hasDefault: boolean;
}

export interface ObjectMember extends StoredMember {
  readonly kind: 'object';
  readonly place: Place;
}

export interface ValueMember extends StoredMember {
  readonly kind: 'value';
  /** For a list, the type of its items. */
  readonly type: SchemaType;
  readonly isReference: boolean;
  /** A model, its name or a function, as the schema gives it. */
  readonly ref: unknown;
  readonly hasAccessor: boolean;
}

export interface VirtualMember {
  readonly kind: 'virtual';
  readonly options: VirtualOptions;
  readonly isReference: boolean;
}

export function findTop(model: Model): Place {
  return { model, schema: model.schema, inSchema: '', inFilter: '', inDocument: '' };
}

export function isModel(model: unknown): model is Model {
  const { schema, base } = (model ?? {}) as Partial<Model>;
  return schema?.paths._id !== undefined && base !== undefined;
}

function readOwn<Value>(record: Record<string, Value>, name: string): Value | undefined {
  return Object.hasOwn(record, name) ? record[name] : undefined;
}

/** Gives the schema's own description of a field. A nested object and a virtual have none. */
export function findType({ schema, inSchema }: Place, name: string): SchemaType | undefined {
  return readOwn(schema.paths, inSchema + name);
}

export function listNames({ schema, inSchema }: Place): Set<string> {
  const paths = [...Object.keys(schema.paths), ...Object.keys(schema.virtuals)];
  const inside = paths.filter((path) => path.startsWith(inSchema));
  return new Set(inside.map((path) => path.slice(inSchema.length).split('.')[0] as string));
}

/** Lists the same place in each of the schema's discriminators, by its name. */
export function listDiscriminators(place: Place): [string, Place][] {
  return Object.entries(place.schema.discriminators ?? {}).map(([name, schema]) => [
    name,
    { ...place, schema },
  ]);
}

export function findMember(place: Place, name: string): Member | undefined {
  const { model, schema } = place;
  const path = place.inFilter + name;
  const inDocument = `${place.inDocument}${name}.`;
  if (readOwn(schema.nested, place.inSchema + name)) {
    const inSchema = `${place.inSchema}${name}.`;
    const inner = { model, schema, inSchema, inFilter: `${path}.`, inDocument };
    const hasDefault = Object.entries(schema.paths).some(
      ([other, type]) => other.startsWith(inSchema) && fillsIn(type as SchemaType),
    );
    return { kind: 'object', path, isList: false, hasDefault, place: inner };
  }
  const whole = findType(place, name);
  if (!whole) {
    const virtual = readOwn(schema.virtuals, place.inSchema + name);
    const options = virtual?.options ?? {};
    const isReference = Boolean(options.ref ?? options.refPath) && !options.count;
    return virtual && { kind: 'virtual', options, isReference };
  }

  const isList = whole.instance === 'Array';
  const stored = { path, isList, hasDefault: fillsIn(whole) };
  if (whole.schema) {
    const inFilter = isList ? '' : `${path}.`;
    const inner = { model, schema: whole.schema, inSchema: '', inFilter, inDocument };
    return { kind: 'object', ...stored, place: inner };
  }
  const type = (isList ? (whole.embeddedSchemaType ?? whole.caster) : undefined) ?? whole;
  const option = (key: string): unknown => whole.options[key] ?? type.options[key];
  // Mongoose 8 gives each UUID a getter of its own.
  const hasGetter = type.instance !== 'UUID' && whole.getters.length + type.getters.length > 0;
  return {
    kind: 'value',
    ...stored,
    type,
    isReference: Boolean(option('ref') ?? option('refPath')),
    ref: option('ref'),
    hasAccessor: hasGetter || Boolean(option('set')),
  };
}

function fillsIn({ instance, options, defaultValue }: SchemaType): boolean {
  if (instance !== 'Array') return (defaultValue ?? null) !== null;
  const given = options.default ?? [];
  return !Array.isArray(given) || given.length > 0;
}

/** As `findMember`, for a field that a query must be able to read. */
export function requireStored(
  place: Place,
  name: string,
  refuse: Refuse,
): ObjectMember | ValueMember {
  const member = findMember(place, name) ?? refuse(describeMissing(place, name));
  if (member.kind === 'virtual') {
    return refuse(
      member.isReference
        ? throughReference(name)
        : `'${name}' is a virtual. Name a stored field, such as '_id'.`,
    );
  }
  if (member.kind === 'value' && member.hasAccessor) {
    refuse(
      `'${name}' has a getter or setter, so a query and the rule see other values. Move it to a virtual, or compare another field.`,
    );
  }
  return member;
}

function describeMissing(place: Place, name: string): string {
  const [owner] = listDiscriminators(place).find(([, other]) => findMember(other, name)) ?? [];
  return owner === undefined
    ? `the schema has no field '${name}'.`
    : `only the discriminator '${owner}' has '${name}'. Declare the field in the base schema, or give the discriminator's model a policy of its own.`;
}

export function throughReference(name: string): string {
  return (
    `'${name}' is a reference, and a filter cannot look into another collection. ` +
    `Compare '${name}' itself, or let a mongooseSource() follow it, as it does for the action of a @CanList and in authz.where().`
  );
}

const OBJECT_ID = /^[\da-f]{24}$/;
/** `populate` would read this text as an ObjectId, and no list of ids has it. */
export const OBJECT_ID_WITH_CAPITALS = /^(?=.*[A-F])[\dA-Fa-f]{24}$/;

/** Lists the values that a field can hold whose text is this id. */
export function listStoredForms({ base }: Model, type: SchemaType, id: string): unknown[] {
  // Nest makes `@Prop({ type: Types.ObjectId })` a Mixed, which stores whatever it is given.
  const forms =
    type.instance === 'Mixed'
      ? [id, Number(id), OBJECT_ID.test(id) ? new base.Types.ObjectId(id) : undefined]
      : [castForQuery(type, id)];
  return forms.filter((form) => toText(form) === id);
}

/** Gives `undefined` if Mongoose would refuse the value. It may give another, as `lowercase` does. */
export function castForQuery(type: SchemaType, value: unknown): unknown {
  try {
    return type.castForQuery(null, value);
  } catch {
    return undefined;
  }
}

/** Gives the text of an id as a client or the driver wrote it. Mongoose reads an ObjectId in either case. */
export function readIdText(type: SchemaType, value: unknown): string | undefined {
  const isLong = (value as { _bsontype?: string } | null | undefined)?._bsontype === 'Long';
  const text = isLong ? String(value) : toText(value);
  return type.instance === 'ObjectId' ? text?.toLowerCase() : text;
}
