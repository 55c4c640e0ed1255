// Describes the fields of a document, and says which loaded values may not be the stored ones.
import { isDeepStrictEqual } from 'node:util';
import type { SourceField } from '../../core/policies/source.js';
import { isPlain, isRecord, readField, toText } from '../../core/values.js';
import { makeRecognizer, type Recognizable } from '../recognize.js';
import type { RelatedRows } from '../related-rows.js';
import { findCounted, findReference, type Reference } from './references.js';
import {
  findMember,
  findTop,
  findType,
  listDiscriminators,
  listNames,
  type Member,
  type Model,
  type Place,
} from './schema.js';

/** What a hydrated document, and each object in one, can say of itself. */
interface Hydrated {
  $isDefault?(path: string): boolean;
}

/** As `findReference`, and `undefined` for one that cannot be followed. Start-up refuses a rule that would. */
export function tryReference(place: Place, name: string): Reference | undefined {
  try {
    return findReference(place, name, (why) => {
      throw new Error(why);
    });
  } catch {
    return undefined;
  }
}

/** Gives the embedded or related objects in a field. */
export function findInside(place: Place, name: string): Place | undefined {
  const member = findMember(place, name);
  if (member?.kind === 'object') return member.place;
  const target = tryReference(place, name)?.foreign.model;
  return target && findTop(target);
}

export function describeFields(place: Place, related: RelatedRows): Map<string, SourceField> {
  const fields = new Map<string, SourceField>();
  // A discriminator's field may be listed and served, though no rule on the base model can read it.
  for (const one of [place, ...listDiscriminators(place).map(([, other]) => other)]) {
    for (const name of listNames(one)) {
      const member = findMember(one, name);
      if (member && !fields.has(name)) fields.set(name, describeField(one, name, member, related));
    }
  }
  for (const [relation, { foreignKey: [key] = [] }] of fields) {
    const column = key && fields.get(key.own);
    if (key && column?.kind === 'column')
      fields.set(key.own, { ...column, references: { relation, field: '_id' } });
  }
  return fields;
}

function describeField(
  place: Place,
  name: string,
  member: Member,
  related: RelatedRows,
): SourceField {
  const mayBeDefault = makeDefaultTest(place, name, member);
  if (member.kind === 'object') {
    const holdsRelation = holdsReference(member.place, new Set());
    return { kind: 'embedded', isList: member.isList, holdsRelation, mayBeDefault };
  }
  if (!member.isReference) {
    // `$slice` and `$elemMatch` trim a list of plain values as they do one of objects.
    const isList = member.kind === 'value' && member.isList;
    return isList ? { kind: 'embedded', isList, mayBeDefault } : { kind: 'column', mayBeDefault };
  }

  const reference = tryReference(place, name);
  const isList = member.kind === 'value' ? member.isList : (reference?.isList ?? true);
  const own = member.kind === 'value' ? name : reference?.local.path;
  const hasKey = !isList && own !== undefined && !own.includes('.');
  const isJoined =
    member.kind === 'virtual' && !hasKey && own !== undefined && !reference?.local.isList;
  const counted = reference && findCounted(reference.foreign.model, related);
  return {
    kind: 'relation',
    isList,
    foreignKey: hasKey ? [{ own, related: '_id' }] : undefined,
    joinedOn: isJoined
      ? [{ own, related: reference?.foreign.path, isPrimaryKey: own === '_id' }]
      : undefined,
    only: counted?.kind === 'all' ? undefined : counted,
    mayBeDefault,
  };
}

/** @param seen A schema may embed itself. */
function holdsReference(place: Place, seen: Set<unknown>): boolean {
  if (place.inSchema === '' && seen.has(place.schema)) return false;
  seen.add(place.schema);
  const places = [place, ...listDiscriminators(place).map(([, other]) => other)];
  return places.some((one) =>
    [...listNames(one)].some((name) => {
      const member = findMember(one, name);
      return member?.kind === 'object' ? holdsReference(member.place, seen) : member?.isReference;
    }),
  );
}

function makeDefaultTest(place: Place, name: string, member: Member): SourceField['mayBeDefault'] {
  // Mongoose gives an ObjectId an `_id`, which does not show that its document exists.
  if (name === '_id') return (_value, holder) => toText(holder) !== undefined;
  if (member.kind === 'virtual') return undefined;
  const type = findType(place, name);
  if (!type) return member.kind === 'object' ? makeNestedTest(member.place) : undefined;
  const { defaultValue } = type;
  // The empty list that Mongoose puts in each array proves nothing anyway.
  if (member.isList ? !member.hasDefault : defaultValue === undefined) return undefined;

  const path = place.inSchema + name;
  const isFixed = defaultValue === null || !/^(function|object)$/.test(typeof defaultValue);
  return (value, holder: Hydrated) => {
    if (holder.$isDefault) return holder.$isDefault(path);
    // `toObject()` keeps the defaults, and loses the marks on them.
    return !isFixed || isDeepStrictEqual(value, defaultValue && type.cast(defaultValue));
  };
}

/** A hydrated document has each nested object, whether or not one is stored. */
function makeNestedTest(place: Place): SourceField['mayBeDefault'] {
  const tests = [...listNames(place)].flatMap((name) => {
    const member = findMember(place, name);
    if (!member || member.kind === 'virtual') return [];
    return { name, mayBeDefault: makeDefaultTest(place, name, member) };
  });
  const isStored = (nested: object, { name, mayBeDefault }: (typeof tests)[number]): boolean => {
    const value = readField(nested, name) ?? [];
    return !(Array.isArray(value) && value.length === 0) && !mayBeDefault?.(value, nested);
  };
  return (value) => isRecord(value) && !tests.some((test) => isStored(value, test));
}

/** Tells whose document an object is: by its model, or by its fields if it is lean. */
export function makeDocumentRecognizer(
  model: Model,
): (object: object) => 'own' | 'other' | undefined {
  const isElsewhere = (other: Model): boolean => other.collection.name !== model.collection.name;
  const recognizeLean = makeRecognizer(describeColumns(model), () =>
    Object.values(model.db.models).filter(isElsewhere).map(describeColumns),
  );
  return (object) => {
    if (isPlain(object)) return recognizeLean(object);
    const made = object.constructor as Partial<Model> | undefined;
    if (!made?.modelName || !made.collection) return undefined;
    if (isElsewhere(made as Model)) return 'other';
    return [made.modelName, made.baseModelName].includes(model.modelName) ? 'own' : undefined;
  };
}

function describeColumns(model: Model): Recognizable {
  const place = findTop(model);
  const fields = Array.from(listNames(place), (name) => {
    const member = findMember(place, name);
    // Mongoose adds `__v` and `__t`, and a document may well lack them.
    const isOptional = member?.kind === 'virtual' || name.startsWith('__');
    const isLoadedOnRequest = isOptional || findType(place, name)?.selected === false;
    const isKey = member?.kind === 'value' && member.isReference;
    const references = isKey ? { relation: name, field: '_id' } : undefined;
    return [name, { kind: 'column', references, isLoadedOnRequest }] as const;
  });
  return { fields: new Map(fields), primaryKey: ['_id'] };
}
