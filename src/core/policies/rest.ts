import {
  ALL,
  type Condition,
  findIdList,
  join,
  meets,
  negate,
  NONE,
  some,
  type Truth,
} from '../rules/condition.js';
import { type HeldValue, isChanged, type RowShape } from '../rules/row-shape.js';
import { isRecord } from '../values.js';
import type { SourceQuestion } from './source.js';

// Works out what is left of a condition for one object. What the object really holds is decided in
// memory, a to-one step follows its own foreign key, and only what remains is asked of its stored row.

/** What is left of a condition, once an object has told what it can. It has no `not` above a question. */
export type Rest = Truth | Group | Question;

interface Group {
  readonly kind: 'and' | 'or';
  readonly parts: readonly Rest[];
}

/** One question about one object. */
export interface Question {
  readonly kind: 'question';
  readonly condition: Condition;
  readonly related?: SourceQuestion['related'];
  /** With `related`: the foreign key, which is asked about in place of the object. */
  readonly key?: object;
  /** It follows a relation from the stored row, whose answer counts only if that row has the object's values. */
  readonly joined?: { readonly path: readonly string[]; readonly values: readonly HeldValue[] };
  answer?: Truth;
}

/** @param isNegated The rest is to hold where the condition is known not to. */
export function findRest(
  holder: object,
  condition: Condition,
  shape: RowShape,
  isNegated = false,
): Rest {
  if (condition.kind === 'not') return findRest(holder, condition.condition, shape, !isNegated);
  if ('conditions' in condition && !findIdList(condition)) {
    const parts = condition.conditions.map((part) => findRest(holder, part, shape, isNegated));
    const isAnd = (condition.kind === 'and') !== isNegated;
    return joinRests(isAnd ? 'and' : 'or', parts);
  }
  const truth = meets(holder, condition, undefined, shape);
  if (truth !== undefined) return truth !== isNegated;
  return askAboutField(holder, condition, shape, isNegated);
}

/** Finds whom to ask about a test of one field. */
function askAboutField(holder: object, test: Condition, shape: RowShape, isNegated: boolean): Rest {
  const [name = '', next] = readPath(test);
  const field = shape.fields?.get(name);
  const leadsInside = next !== undefined || test.kind === 'some';
  const asksIfAbsent = !leadsInside && test.kind === 'value' && test.value === null;

  const key = leadsInside || asksIfAbsent ? shape.readKey(holder, name) : undefined;
  if (key) {
    const expects = asksIfAbsent === isNegated ? 'some' : 'none';
    const condition = asksIfAbsent ? ALL : dropFirstName(test);
    return { kind: 'question', condition, key, related: { path: [...shape.path, name], expects } };
  }
  // The stored row has the value that is being replaced.
  if (isChanged(holder, name) || shape.hasChangedKey(holder, name)) return undefined;

  const embedded = field?.kind === 'embedded' ? shape.read(holder, name) : undefined;
  if (leadsInside && isRecord(embedded))
    return findRest(embedded, dropFirstName(test), shape.inside(name), isNegated);

  const inRow = shape.path.length > 0 ? some(shape.path, test) : test;
  const condition = isNegated ? negate(inRow) : inRow;
  const values = shape.listJoinedValues(holder, name);
  if (values.length === 0) return { kind: 'question', condition };
  return { kind: 'question', condition, joined: { path: [...shape.path, name], values } };
}

function readPath(test: Condition): readonly string[] {
  if ('path' in test) return test.path;
  return ('conditions' in test ? findIdList(test)?.path : undefined) ?? [];
}

/** Kept, so that a long list of ids is copied once for all objects. */
const innerLists = new WeakMap<Condition, Condition>();

/** Gives what a test asks of the objects in the first field of its path. */
export function dropFirstName(test: Condition): Condition {
  if (test.kind === 'some' && test.path.length === 1) return test.condition;
  if ('path' in test) return { ...test, path: test.path.slice(1) };
  if (!('conditions' in test)) return test;
  const inner = innerLists.get(test) ?? { ...test, conditions: test.conditions.map(dropFirstName) };
  innerLists.set(test, inner);
  return inner;
}

/** Joins rests. All that is asked of the stored row becomes one question. */
function joinRests(kind: Group['kind'], all: readonly Rest[]): Rest {
  const decisive = kind === 'or';
  if (all.includes(decisive)) return decisive;
  const parts: Rest[] = [];
  const ofStoredRow: Condition[] = [];
  for (const part of all) {
    if (typeof part === 'boolean') continue;
    if (part?.kind === 'question' && !part.related && !part.joined)
      ofStoredRow.push(part.condition);
    else parts.push(part);
  }
  if (ofStoredRow.length > 0) parts.push({ kind: 'question', condition: join(kind, ofStoredRow) });
  if (parts.length === 0) return !decisive;
  return parts.length === 1 ? parts[0] : { kind, parts };
}

export function listQuestions(rest: Rest): Question[] {
  if (typeof rest !== 'object') return [];
  return rest.kind === 'question' ? [rest] : rest.parts.flatMap(listQuestions);
}

/** Gives what a rest comes to, once its questions have their answers. */
export function conclude(rest: Rest): Truth {
  if (typeof rest !== 'object') return rest;
  if (rest.kind === 'question') return typeof rest.answer === 'boolean' ? rest.answer : undefined;
  const decisive = rest.kind === 'or';
  const truths = rest.parts.map(conclude);
  if (truths.includes(decisive)) return decisive;
  return truths.includes(undefined) ? undefined : !decisive;
}

/** Gives the condition on the stored row that a rest comes to, if the row has the object's foreign keys. */
export function toStoredCondition(rest: Rest): Condition {
  if (typeof rest !== 'object') return rest === true ? ALL : NONE;
  if (rest.kind !== 'question') return join(rest.kind, rest.parts.map(toStoredCondition));
  if (!rest.related) return rest.condition;
  const step = some(rest.related.path, rest.condition);
  return rest.related.expects === 'some' ? step : negate(step);
}
