// Asks a source what objects do not tell. What an object really holds is decided in memory, a to-one
// step follows the object's own foreign key, and only the rest is asked of its stored row.
import { andThen, inTurn, type MaybePromise } from '../maybe-promise.js';
import {
  ALL,
  type Condition,
  findIdList,
  join,
  meets,
  negate,
  some,
  type Truth,
} from '../rules/condition.js';
import { isChanged, type RowShape } from '../rules/row-shape.js';
import { isRecord, readField } from '../values.js';
import type { Source, SourceQuestion } from './source.js';

/** What is left of a condition, once an object has told what it can. It has no `not` above a question. */
type Rest = Truth | Group | Question;

interface Group {
  readonly kind: 'and' | 'or';
  readonly parts: readonly Rest[];
}

/** One question about one object. */
interface Question {
  readonly kind: 'question';
  readonly condition: Condition;
  readonly related?: SourceQuestion['related'];
  /** With `related`: the foreign key, which is asked about in place of the object. */
  readonly key?: object;
  answer?: Truth;
}

/** One question, with all the objects that have it. */
interface Batch extends SourceQuestion {
  readonly objects: object[];
  readonly askers: Question[];
}

/** Gathers conditions on any number of objects, and asks their source about all of them at once. */
export class Inquiry {
  private readonly rests: Rest[] = [];
  private readonly batches = new Map<string, Batch>();
  private readonly names = new ConditionNames();
  /** Each condition with the first name of its path taken off. A long list is copied only once. */
  private readonly shortened = new Map<Condition, Condition>();

  constructor(
    private readonly source: Source,
    private readonly shape: RowShape,
  ) {}

  add(object: object, condition: Condition): void {
    const rest = this.split(object, condition, this.shape, false);
    this.rests.push(rest);
    this.enqueue(object, rest);
  }

  /** Gives the answers, in the order in which their conditions were added. */
  answer(): MaybePromise<Truth[]> {
    const batches = [...this.batches.values()];
    const asked = batches.length > 0 ? askAll(this.source, batches) : [];
    return andThen(asked, (answers) => {
      for (const [index, { askers }] of batches.entries()) {
        for (const [at, question] of askers.entries()) question.answer = answers[index]?.[at];
      }
      return this.rests.map(conclude);
    });
  }

  /** @param isNegated The rest is to hold where the condition is known not to. */
  private split(holder: object, condition: Condition, shape: RowShape, isNegated: boolean): Rest {
    if (condition.kind === 'not') return this.split(holder, condition.condition, shape, !isNegated);
    if ('conditions' in condition && !findIdList(condition)) {
      const parts = condition.conditions.map((part) => this.split(holder, part, shape, isNegated));
      const isAnd = (condition.kind === 'and') !== isNegated;
      return joinRests(isAnd ? 'and' : 'or', parts);
    }
    const truth = meets(holder, condition, undefined, shape);
    if (truth !== undefined) return truth !== isNegated;
    return this.splitField(holder, condition, shape, isNegated);
  }

  /** Finds whom to ask about a test of one field. */
  private splitField(holder: object, test: Condition, shape: RowShape, isNegated: boolean): Rest {
    const [name = '', next] = readPath(test);
    const field = shape.fields?.get(name);
    const leadsInside = next !== undefined || test.kind === 'some';
    const asksIfAbsent = !leadsInside && test.kind === 'value' && test.value === null;

    const key = leadsInside || asksIfAbsent ? shape.readKey(holder, name) : undefined;
    if (key) {
      const expects = asksIfAbsent === isNegated ? 'some' : 'none';
      const condition = asksIfAbsent ? ALL : this.shorten(test);
      return {
        kind: 'question',
        condition,
        key,
        related: { path: [...shape.path, name], expects },
      };
    }
    // The stored row has the value that is being replaced.
    if (isChanged(holder, name) || field?.foreignKey?.some(({ own }) => isChanged(holder, own)))
      return undefined;

    const embedded = field?.kind === 'embedded' ? shape.read(holder, name) : undefined;
    if (leadsInside && isRecord(embedded))
      return this.split(embedded, this.shorten(test), shape.inside(name), isNegated);

    const inRow = shape.path.length > 0 ? some(shape.path, test) : test;
    return { kind: 'question', condition: isNegated ? negate(inRow) : inRow };
  }

  /** As `dropFirstName`, once for each test. */
  private shorten(test: Condition): Condition {
    let inner = this.shortened.get(test);
    if (!inner) this.shortened.set(test, (inner = dropFirstName(test)));
    return inner;
  }

  private enqueue(object: object, rest: Rest): void {
    if (typeof rest !== 'object') return;
    if (rest.kind !== 'question') {
      for (const part of rest.parts) this.enqueue(object, part);
      return;
    }
    const { condition, related } = rest;
    const name = `${this.names.find(condition)} ${related?.expects} ${related?.path.join('.')}`;
    const batch = this.batches.get(name) ?? { condition, related, objects: [], askers: [] };
    this.batches.set(name, batch);
    batch.objects.push(rest.key ?? object);
    batch.askers.push(rest);
  }
}

/** Asks a source, one question after another if it has no `ask`. Only `true` and `false` are answers. */
export async function askAll(
  source: Source,
  questions: readonly SourceQuestion[],
): Promise<Truth[][]> {
  if (source.ask) {
    const plain = questions.map(({ objects, condition, related }) => ({
      objects,
      condition,
      related,
    }));
    return source.ask(plain);
  }
  const keyPath = source.primaryKey?.split('.');
  const lacksKey = (object: object): boolean =>
    keyPath !== undefined && (keyPath.reduce<unknown>(readField, object) ?? null) === null;
  return inTurn(questions, async ({ objects, condition, related }) => {
    if (related) return [];
    const answers = await source.matching(objects, condition);
    return objects.map(
      (object, at) => answers[at] === true || (lacksKey(object) ? undefined : false),
    );
  });
}

function readPath(test: Condition): readonly string[] {
  if ('path' in test) return test.path;
  return ('conditions' in test ? findIdList(test)?.path : undefined) ?? [];
}

/** Gives what a test asks of the objects in the first field of its path. */
export function dropFirstName(test: Condition): Condition {
  if ('conditions' in test) return { ...test, conditions: test.conditions.map(dropFirstName) };
  if (test.kind === 'some' && test.path.length === 1) return test.condition;
  return 'path' in test ? { ...test, path: test.path.slice(1) } : test;
}

/** Joins rests. All that is asked of the stored row becomes one question. */
function joinRests(kind: Group['kind'], all: readonly Rest[]): Rest {
  const decisive = kind === 'or';
  if (all.includes(decisive)) return decisive;
  const parts: Rest[] = [];
  const ofStoredRow: Condition[] = [];
  for (const part of all) {
    if (typeof part === 'boolean') continue;
    if (part?.kind === 'question' && !part.related) ofStoredRow.push(part.condition);
    else parts.push(part);
  }
  if (ofStoredRow.length > 0) parts.push({ kind: 'question', condition: join(kind, ofStoredRow) });
  if (parts.length === 0) return !decisive;
  return parts.length === 1 ? parts[0] : { kind, parts };
}

function conclude(rest: Rest): Truth {
  if (typeof rest !== 'object') return rest;
  if (rest.kind === 'question') return typeof rest.answer === 'boolean' ? rest.answer : undefined;
  const decisive = rest.kind === 'or';
  const truths = rest.parts.map(conclude);
  if (truths.includes(decisive)) return decisive;
  return truths.includes(undefined) ? undefined : !decisive;
}

/** Numbers conditions, so that equal ones get the same number. A part that several share is read only once. */
export class ConditionNames {
  private readonly byObject = new Map<object, number>();
  private readonly byText = new Map<string, number>();

  find(condition: object): number {
    const known = this.byObject.get(condition);
    if (known !== undefined) return known;
    const text = JSON.stringify(condition, (_key, value: unknown) => {
      if (typeof value === 'bigint') return { bigint: String(value) };
      // JSON would write these as `null`.
      if (typeof value === 'number' && !Number.isFinite(value)) return { number: String(value) };
      const isPart = value !== condition && isRecord(value) && 'kind' in value;
      return isPart ? { part: this.find(value) } : value;
    });
    const name = this.byText.get(text) ?? this.byText.size;
    this.byText.set(text, name);
    this.byObject.set(condition, name);
    return name;
  }
}
