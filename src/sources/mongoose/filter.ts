// Writes a condition as a filter on one collection.
import { isDeepStrictEqual } from 'node:util';
import { isDate } from 'node:util/types';
import { type Condition, type FieldCondition, findIdList } from '../../core/rules/condition.js';
import { fail, NO_CONDITION, type Refuse, refuser } from '../refuse.js';
import {
  castForQuery,
  type Filter,
  findMember,
  findTop,
  listStoredForms,
  type Model,
  OBJECT_ID_WITH_CAPITALS,
  type ObjectMember,
  type Place,
  requireStored,
  throughReference,
  type ValueMember,
} from './schema.js';

/** Constants are folded away, since Mongoose drops an empty filter from a group. */
export type Part = Filter | boolean;

/** A test that the field is one of several ids. */
interface Among {
  readonly kind: 'ids';
  readonly path: readonly string[];
  readonly ids: Iterable<string>;
  readonly notInList?: true;
}

type AtPath = Exclude<Extract<Condition, { path: unknown }>, { kind: 'id' }> | Among;

const SAFE = Number.MAX_SAFE_INTEGER;
const OPPOSITE = { lt: '$gte', lte: '$gt', gt: '$lte', gte: '$lt' };

/** For each type of a schema that a rule can compare: the `typeof` of its values, and MongoDB's name for it. */
const TYPES: Record<string, readonly [string, string] | undefined> = {
  String: ['string', 'string'],
  Number: ['number', 'number'],
  Int32: ['number', 'number'],
  BigInt: ['bigint', 'number'],
  Boolean: ['boolean', 'bool'],
  Date: ['date', 'date'],
  ObjectId: ['object', 'objectId'],
};

/**
 * A field may be unknown, so `$nor` would not do for `not`. Each method writes the filter for the
 * documents where the condition is known to be `truth`.
 */
export class Writer {
  /**
   * @param hasSource A source knows that a field is absent from the stored document, and takes it
   *   for null. Without one a rule cannot tell it from a field that was not loaded.
   */
  constructor(
    private readonly adapter: string,
    private readonly model: Model,
    private readonly hasSource: boolean,
  ) {}

  /** Joins parts in a filter that nothing beside them can widen. */
  toFilter(part: Part, own?: object): { $and: Filter[] } {
    const allowed =
      typeof part === 'boolean' ? this.at('_id', part ? { $exists: true } : { $in: [] }) : part;
    return { $and: own ? [allowed, own as Filter] : [allowed] };
  }

  /** Under `sanitizeFilter`, Mongoose takes operators that are not marked for a client's input. */
  at(path: string, operators: Filter): Filter {
    return { [path]: this.model.base.trusted(operators) };
  }

  write(
    part: Condition | undefined,
    truth = true,
    place = findTop(this.model),
    above: readonly string[] = [],
  ): Part {
    switch (part?.kind) {
      case 'all':
      case 'none':
        return (part.kind === 'all') === truth;
      case 'and':
      case 'or': {
        if (part.conditions.length === 0) return !truth && part.kind === 'or';
        const idList = findIdList(part);
        if (idList) return this.follow(idList, truth, place, above);
        const parts = part.conditions.map((one) => this.write(one, truth, place, above));
        return group((part.kind === 'and') === truth ? '$and' : '$or', parts);
      }
      case 'not':
        return this.write(part.condition, !truth, place, above);
      case 'id':
        return this.follow({ ...part, kind: 'ids', ids: [part.id] }, truth, place, above);
      case 'some':
      case 'value':
      case 'order':
        return this.follow(part, truth, place, above);
      default:
        return fail(this.adapter, NO_CONDITION);
    }
  }

  private follow(part: AtPath, truth: boolean, place: Place, above: readonly string[]): Part {
    const [given = '', ...rest] = part.path;
    const refuse = refuser(this.adapter, [...above, ...part.path]);
    const isIdVirtual = given === 'id' && findMember(place, given)?.kind === 'virtual';
    const name = isIdVirtual && this.hasSource && part.kind === 'ids' ? '_id' : given;
    const member = requireStored(place, name, refuse);

    if (rest.length === 0 && part.kind === 'value' && part.value === null && !member.isList)
      return truth ? this.isNull(member) : this.at(member.path, { $exists: true, $ne: null });
    if (member.kind === 'object') {
      const inside = [...above, name];
      if (rest.length > 0) {
        const test = this.follow({ ...part, path: rest }, truth, member.place, inside);
        return this.inObject(member, test, truth);
      }
      if (part.kind === 'some')
        return this.inObject(
          member,
          this.write(part.condition, truth, member.place, inside),
          truth,
        );
      return refuse(`'${name}' is an object. Name a field, as in '${name}._id'.`);
    }

    if (member.isReference && rest.length === 0 && part.kind === 'some') {
      if (part.condition.kind !== 'all') refuse(throughReference(name));
      return this.hasReference(member, truth);
    }
    // A reference holds the `_id` of its document, so that needs no look into the other collection.
    const namesOwnValue = member.isReference && part.kind === 'ids' && rest.join() === '_id';
    if (part.kind === 'some' || (rest.length > 0 && !namesOwnValue)) {
      return refuse(
        member.isReference
          ? throughReference(name)
          : `the schema has no fields in '${name}'. Declare them, or give it a ref.`,
      );
    }
    return this.inValue(part, truth, member, refuse);
  }

  private isNull({ path, hasDefault }: ObjectMember | ValueMember): Part {
    // The app sees the default of a field that is absent, so that field stays unknown.
    const isAbsent = this.hasSource && !hasDefault && this.at(path, { $exists: false });
    return group('$or', [this.at(path, { $type: 'null' }), isAbsent]);
  }

  private inObject(member: ObjectMember, test: Part, truth: boolean): Part {
    const { path } = member;
    if (!member.isList) {
      const inside = group('$and', [this.at(path, { $type: 'object' }), test]);
      return truth ? inside : group('$or', [this.isNull(member), inside]);
    }
    const anyItem = (item: Part): Part =>
      item && this.at(path, { $elemMatch: item === true ? {} : item });
    if (truth) return anyItem(test);
    const isThere = group('$or', [this.isNull(member), this.at(path, { $type: 'array' })]);
    return group('$and', [isThere, nor(anyItem(nor(test)))]);
  }

  private hasReference(member: ValueMember, truth: boolean): Part {
    const { path, isList } = member;
    const isSet = this.at(path, isList ? { $elemMatch: { $ne: null } } : { $ne: null });
    if (truth) return isSet;
    const isEmpty = isList && group('$and', [this.at(path, { $type: 'array' }), nor(isSet)]);
    return group('$or', [this.isWholeNull(member), isEmpty]);
  }

  /** To MongoDB, a list with a null in it is of that type too. */
  private isWholeNull(member: ValueMember): Part {
    const mayBeList = member.isList || member.type.instance === 'Mixed';
    return group('$and', [this.isNull(member), !mayBeList || this.isNoList(member)]);
  }

  private isNoList({ path }: ValueMember): Filter {
    return this.at(path, { $not: { $type: 'array' } });
  }

  private inValue(
    part: Exclude<AtPath, { kind: 'some' }>,
    truth: boolean,
    member: ValueMember,
    refuse: Refuse,
  ): Part {
    const { isList, type } = member;
    if (part.kind === 'ids' && part.notInList && isList)
      return !truth && this.at(member.path, { $exists: true });
    const isMixed = type.instance === 'Mixed';
    const inexact = (): never =>
      refuse(
        `MongoDB does not compare ${isList ? 'a list of' : 'the type'} ${type.instance} with this value as the rule does. ` +
          (isMixed ? 'Give the field a type in its schema.' : 'Compare another field.'),
      );
    const collation = this.model.schema.options.collation?.locale ?? 'simple';
    if ((isMixed || type.instance === 'String') && collation !== 'simple')
      refuse(`the schema's collation may take one text for another.`);

    const test =
      part.kind === 'ids'
        ? this.compareIds(part, truth, member, inexact)
        : this.compareValue(part, truth, member, inexact);
    return truth ? test : group('$or', [this.isWholeNull(member), test]);
  }

  /** For a field that is not null. */
  private compareIds(part: Among, truth: boolean, member: ValueMember, inexact: () => never): Part {
    const { path, type, isReference } = member;
    const isMixed = type.instance === 'Mixed';
    const [kind] = isMixed ? [] : (TYPES[type.instance] ?? inexact());
    if (kind === 'boolean' || kind === 'date') return !truth && inexact();

    const values: unknown[] = [];
    const patterns: RegExp[] = [];
    for (const id of part.ids) {
      const forms = listStoredForms(this.model, type, id);
      values.push(...forms);
      if (forms.length > 0) continue;
      if (kind === 'string') patterns.push(exactly(id));
      else if (isChangedBySetter(member, id)) inexact();
    }
    if (truth) {
      const isAmong = values.length > 0 && this.at(path, { $in: values });
      return group('$and', [isAmong, !(isMixed && part.notInList) || this.isNoList(member)]);
    }
    if (isReference && (isMixed || kind === 'string')) patterns.push(OBJECT_ID_WITH_CAPITALS);
    // A number that has lost digits could be anyone's id.
    const ofType = type.instance === 'Number' ? { $gte: -SAFE, $lte: SAFE } : this.ofType(member);
    return this.differs(member, ofType, values, patterns);
  }

  /** For a field that is not null. */
  private compareValue(
    part: Exclude<FieldCondition, { kind: 'id' }>,
    truth: boolean,
    member: ValueMember,
    inexact: () => never,
  ): Part {
    const { path, isList, type } = member;
    const [kind, stored] = TYPES[type.instance] ?? inexact();
    if (kind !== 'string' && isChangedBySetter(member, part.value)) inexact();
    if (part.kind === 'order') {
      const value = castForQuery(type, kind === 'number' ? Number(part.value) : part.value);
      const isSame = isDate(part.value)
        ? kind === 'date'
        : stored === 'number' && String(value) === String(part.value);
      if (isList || !isSame) return inexact();
      return this.at(path, { [truth ? `$${part.operator}` : OPPOSITE[part.operator]]: value });
    }
    const { value } = part;
    if (value === null) return inexact();
    if (typeof value !== kind) return !truth && inexact();

    const canHold = castForQuery(type, value) === value;
    if (truth) return canHold && this.at(path, { $eq: value });
    const patterns = !canHold && typeof value === 'string' ? [exactly(value)] : [];
    return this.differs(member, this.ofType(member), canHold ? [value] : [], patterns);
  }

  private ofType({ type }: ValueMember): Filter {
    if (type.instance === 'Mixed') return { $type: ['string', 'objectId', 'int'] };
    // MongoDB orders only values of one type, so a bound tests the type too.
    if (type.instance === 'ObjectId') return { $gte: castForQuery(type, '0'.repeat(24)) };
    return { $type: TYPES[type.instance]?.[1] };
  }

  /** What was stored without the schema can be of another type, or a text that it would change. */
  private differs(
    member: ValueMember,
    ofType: Filter,
    values: readonly unknown[],
    patterns: readonly RegExp[],
  ): Part {
    const { path, isList, type } = member;
    const hasStray = this.at(path, { $elemMatch: { $ne: null, $not: ofType } });
    const asList = group('$and', [this.at(path, { $type: 'array' }), nor(hasStray)]);
    const asOne = this.at(path, { ...ofType });
    let isOfType: Part = isList ? asList : asOne;
    if (!isList && type.instance === 'Mixed')
      isOfType = group('$or', [asList, group('$and', [asOne, this.isNoList(member)])]);
    return group('$and', [
      isOfType,
      values.length === 0 || this.at(path, { $nin: values }),
      ...patterns.map((pattern) => this.at(path, { $not: pattern })),
    ]);
  }
}

/** Mongoose runs a setter that `schema.path().set()` added on the values of a filter too. */
function isChangedBySetter({ type }: ValueMember, value: unknown): boolean {
  const sent = castForQuery(type, value);
  return sent !== undefined && !isDeepStrictEqual(sent, type.cast(value));
}

export function group(operator: '$and' | '$or', parts: readonly Part[]): Part {
  const decisive = operator === '$or';
  if (parts.includes(decisive)) return decisive;
  const filters = parts.filter((part) => typeof part !== 'boolean');
  return filters.length > 1 ? { [operator]: filters } : (filters[0] ?? !decisive);
}

export function nor(part: Part): Part {
  return typeof part === 'boolean' ? !part : { $nor: [part] };
}

/** Mongoose changes a text in a filter as it would a stored one, and leaves a pattern alone. */
function exactly(text: string): RegExp {
  const escaped = text.replace(
    /[^\w\x80-\uffff]/g,
    (sign) => `\\x${Buffer.from(sign).toString('hex')}`,
  );
  return new RegExp(`^${escaped}$`);
}
