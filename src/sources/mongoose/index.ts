import { isDate } from 'node:util/types';
import type { Condition, FieldCondition } from '../../core/rules/condition.js';
import { toText } from '../../core/values.js';
import { fail, NO_CONDITION, type Refuse, refuser } from '../refuse.js';
import { type Member, memberOf, type Place, type Schema, throughReference } from './schema.js';

type Filter = Record<string, unknown>;
/** Constants are folded away, since Mongoose drops an empty filter from a group. */
type Part = Filter | boolean;

interface Model {
  readonly schema?: Schema;
  readonly base?: { trusted(operators: Filter): Filter };
}

const ADAPTER = 'toMongoose';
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
 * The filter of a Mongoose query, or of an aggregation's `$match`, for the documents that a
 * condition allows. It throws for a field that it cannot compare exactly as the rule does.
 *
 * @param filter A filter of your own that must hold too. Do not spread the two into one object.
 * @example
 * const allowed = toMongoose(where.condition, this.posts, { topic });
 * await this.posts.find(allowed).limit(20);
 */
export function toMongoose(
  condition: Condition,
  model: { readonly schema: object },
  filter?: object,
): { $and: Record<string, never>[] } {
  const { schema, base } = (model as Model | undefined) ?? {};
  if (!schema?.paths._id || !base) return fail(ADAPTER, 'expected a Mongoose model with an _id.');
  // Under `sanitizeFilter`, Mongoose takes operators that are not marked for a client's input.
  const writer = new Writer(schema, (path, operators) => ({ [path]: base.trusted(operators) }));
  const part = writer.write(condition, true, { schema, inSchema: '', inFilter: '' }, []);
  const allowed =
    typeof part === 'boolean' ? writer.at('_id', part ? { $exists: true } : { $in: [] }) : part;
  return { $and: (filter ? [allowed, filter] : [allowed]) as Record<string, never>[] };
}

/**
 * An absent field is unknown, so `$nor` would not do for `not`. Each method writes the filter for
 * the documents where the condition is known to be `truth`.
 */
class Writer {
  constructor(
    private readonly root: Schema,
    readonly at: (path: string, operators: Filter) => Filter,
  ) {}

  write(part: Condition | undefined, truth: boolean, place: Place, above: readonly string[]): Part {
    switch (part?.kind) {
      case 'all':
      case 'none':
        return (part.kind === 'all') === truth;
      case 'and':
      case 'or': {
        if (part.conditions.length === 0) return !truth && part.kind === 'or';
        const parts = part.conditions.map((one) => this.write(one, truth, place, above));
        return group((part.kind === 'and') === truth ? '$and' : '$or', parts);
      }
      case 'not':
        return this.write(part.condition, !truth, place, above);
      case 'some':
      case 'id':
      case 'value':
      case 'order':
        return this.follow(part, truth, place, above);
      default:
        return fail(ADAPTER, NO_CONDITION);
    }
  }

  private follow(
    part: Extract<Condition, { path: unknown }>,
    truth: boolean,
    place: Place,
    above: readonly string[],
  ): Part {
    const [name = '', ...rest] = part.path;
    const refuse = refuser(ADAPTER, [...above, ...part.path]);
    const member = memberOf(place, name, refuse);
    const { path, isList } = member;
    const inner =
      rest.length > 0 ? { ...part, path: rest } : part.kind === 'some' ? part.condition : undefined;
    const isNull = this.at(path, { $type: 'null' });

    if (!inner && part.kind === 'value' && part.value === null && !isList)
      return truth ? isNull : this.at(path, { $exists: true, $ne: null });
    if (member.kind === 'value') {
      if (inner)
        refuse(
          member.isReference ? throughReference(name) : `the schema has no fields in '${name}'.`,
        );
      if (part.kind === 'id' && part.notInList && isList)
        return !truth && this.at(path, { $exists: true });
      const test = this.compare(part as FieldCondition, truth, member, refuse);
      // To MongoDB, a list with a null in it is of that type too.
      const isWholeNull = isList
        ? group('$and', [isNull, this.at(path, { $not: { $type: 'array' } })])
        : isNull;
      return truth ? test : group('$or', [isWholeNull, test]);
    }
    if (!inner) return refuse(`'${name}' is an object. Name a field, as in '${name}._id'.`);

    const test = this.write(inner, truth, member.place, [...above, name]);
    if (!isList) {
      const inside = group('$and', [this.at(path, { $type: 'object' }), test]);
      return truth ? inside : group('$or', [isNull, inside]);
    }
    const anyItem = (item: Part): Part =>
      item && this.at(path, { $elemMatch: item === true ? {} : item });
    if (truth) return anyItem(test);
    const isThere = group('$or', [isNull, this.at(path, { $type: 'array' })]);
    return group('$and', [isThere, nor(anyItem(nor(test)))]);
  }

  /** For a field that is not null. */
  private compare(
    part: FieldCondition,
    truth: boolean,
    { path, isList, type }: Extract<Member, { kind: 'value' }>,
    refuse: Refuse,
  ): Part {
    const inexact = (): never =>
      refuse(
        `MongoDB does not compare ${isList ? 'a list of' : 'the type'} ${type.instance} with this value as the rule does.`,
      );
    const [kind, stored] = TYPES[type.instance] ?? inexact();
    if (kind === 'string' && (this.root.options.collation?.locale ?? 'simple') !== 'simple')
      refuse(`the schema's collation may take one text for another.`);
    /** `undefined` if Mongoose would refuse the value. It may give another, as `lowercase` does. */
    const cast = (value: unknown): unknown => {
      try {
        return type.castForQuery(null, value);
      } catch {
        return undefined;
      }
    };

    if (part.kind === 'order') {
      const value = cast(kind === 'number' ? Number(part.value) : part.value);
      const isSame = isDate(part.value)
        ? kind === 'date'
        : stored === 'number' && String(value) === String(part.value);
      if (isList || !isSame) return inexact();
      return this.at(path, { [truth ? `$${part.operator}` : OPPOSITE[part.operator]]: value });
    }
    if (part.kind === 'value' && part.value === null) return inexact();
    const isRightKind =
      part.kind === 'id' ? kind !== 'boolean' && kind !== 'date' : typeof part.value === kind;
    if (!isRightKind) return !truth && inexact();

    const given = part.kind === 'id' ? part.id : part.value;
    const value = cast(given);
    const canHold = (part.kind === 'id' ? toText(value) : value) === given;
    if (truth) return canHold && this.at(path, { $eq: value });

    // What was stored without the schema can be of another type, or a text that it would change.
    const other = canHold ? { $ne: value } : kind === 'string' && { $not: exactly(String(given)) };
    // MongoDB orders only values of one type, so a bound tests the type too.
    let ofType: Filter = stored === 'objectId' ? { $gte: cast('0'.repeat(24)) } : { $type: stored };
    // A number that has lost digits could be anyone's id.
    if (part.kind === 'id' && type.instance === 'Number') ofType = { $gte: -SAFE, $lte: SAFE };
    if (!isList) return this.at(path, { ...ofType, ...other });
    const hasStray = this.at(path, { $elemMatch: { $ne: null, $not: ofType } });
    return group('$and', [this.at(path, { $type: 'array', ...other }), nor(hasStray)]);
  }
}

function group(operator: '$and' | '$or', parts: readonly Part[]): Part {
  const decisive = operator === '$or';
  if (parts.includes(decisive)) return decisive;
  const filters = parts.filter((part) => typeof part !== 'boolean');
  return filters.length > 1 ? { [operator]: filters } : (filters[0] ?? !decisive);
}

function nor(part: Part): Part {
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
