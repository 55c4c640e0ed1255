// Where a `ref` or a populated virtual leads.
import { ALL, type Condition, join } from '../../core/rules/condition.js';
import type { Refuse } from '../refuse.js';
import type { RelatedRows } from '../related-rows.js';
import {
  findMember,
  findTop,
  isModel,
  type Member,
  type Model,
  type Place,
  requireStored,
  type ValueMember,
} from './schema.js';

/** A field that holds ids, by its whole path. */
export interface IdField {
  readonly model: Model;
  readonly path: string;
  readonly member: ValueMember;
  /** It holds several ids, or is inside a list. */
  readonly isList: boolean;
}

/** The way to the documents whose `foreign` field holds an id that is in the `local` one. */
export interface Reference {
  /** Its path starts at the place that has the reference. */
  readonly local: IdField;
  readonly foreign: IdField;
  readonly isList: boolean;
  /** The local field holds the `_id` of the other document. */
  readonly holdsKey: boolean;
}

const ID_TYPES = ['ObjectId', 'String', 'Number', 'Int32', 'BigInt', 'Mixed'];

/** Gives `undefined` for a field that is no reference, and refuses one that no query can follow. */
export function findReference(place: Place, name: string, refuse: Refuse): Reference | undefined {
  const member = findMember(place, name);
  if (!member || member.kind === 'object' || !member.isReference) return undefined;
  const target = findTop(findTarget(place, name, member, refuse));
  if (member.kind === 'value') {
    const local = findIdField(place, name, refuse);
    const foreign = findIdField(target, '_id', refuse);
    return { local, foreign, isList: member.isList, holdsKey: true };
  }

  const { localField, foreignField, justOne, match, options } = member.options;
  if (match ?? options?.match)
    refuse(
      `'${name}' has a match of its own. Use a virtual without, and put that test in the rule.`,
    );
  if (typeof localField !== 'string' || typeof foreignField !== 'string')
    return refuse(`'${name}' needs one name as its localField, and one as its foreignField.`);
  if (!localField.startsWith(place.inSchema))
    refuse(`the localField of '${name}' is outside the object that has it.`);
  const local = findIdField(place, localField.slice(place.inSchema.length), refuse);
  const holdsKey = foreignField === '_id';
  // `justOne` picks any one of several documents, and a rule must see them all.
  const isList = !justOne || !holdsKey || local.isList;
  return { local, foreign: findIdField(target, foreignField, refuse), isList, holdsKey };
}

function findTarget(
  { model }: Place,
  name: string,
  member: Exclude<Member, { kind: 'object' }>,
  refuse: Refuse,
): Model {
  let ref = member.kind === 'value' ? member.ref : member.options.ref;
  // An arrow function with no parameter cannot depend on the document.
  if (typeof ref === 'function' && ref.length === 0 && !('prototype' in ref))
    ref = (ref as () => unknown)();
  if (isModel(ref)) return ref;
  if (typeof ref !== 'string')
    return refuse(`each document says which model '${name}' refers to. Give it one fixed ref.`);
  try {
    return model.db.model(ref);
  } catch {
    return refuse(
      `'${name}' refers to the model '${ref}', which its connection does not have. Register it.`,
    );
  }
}

export function findIdField(start: Place, path: string, refuse: Refuse): IdField {
  let place = start;
  let isList = false;
  const names = path.split('.');
  for (const [index, name] of names.entries()) {
    const member = requireStored(place, name, refuse);
    isList ||= member.isList;
    if (member.kind === 'object') place = member.place;
    else if (index === names.length - 1 && ID_TYPES.includes(member.type.instance))
      return { model: start.model, path, member, isList };
    else break;
  }
  return refuse(`'${path}' of ${start.model.modelName} is no ObjectId, string or number.`);
}

/** Gives the documents of a model that count, by the option `related`. */
export function findCounted(model: Model, related: RelatedRows): Condition {
  const tests = Object.entries(related)
    .filter(([name]) => findMember(findTop(model), name)?.kind === 'value')
    .map(([name, value]): Condition => ({ kind: 'value', path: [name], value }));
  return tests.length > 0 ? join('and', tests) : ALL;
}
