// Asks a source what objects do not tell, for many objects and conditions at once.
import { inTurn } from '../maybe-promise.js';
import { ALL, type Condition, type Truth } from '../rules/condition.js';
import { isSameKey, type RowShape, withoutChanges } from '../rules/row-shape.js';
import { isRecord, readField, toText } from '../values.js';
import {
  conclude,
  findRest,
  listQuestions,
  type Question,
  type Rest,
  toStoredCondition,
} from './rest.js';
import {
  READ_JOINED,
  READ_PASSING,
  type Source,
  type SourceInternals,
  type SourceQuestion,
} from './source.js';

/** One object, and what is left of its condition. */
interface Entry {
  readonly object: object;
  rest: Rest;
}

/** One question, with all the objects that have it. */
interface Batch extends SourceQuestion {
  readonly objects: object[];
  readonly askers: Question[];
}

/** Gathers conditions on any number of objects, and asks their source about all of them at once. */
export class Inquiry {
  private readonly entries: Entry[] = [];
  private readonly batches = new Map<string, Batch>();
  private readonly names = new ConditionNames();

  constructor(
    private readonly source: Source & SourceInternals,
    private readonly shape: RowShape,
  ) {}

  add(object: object, condition: Condition): void {
    const rest = findRest(object, condition, this.shape);
    this.entries.push({ object: withoutChanges(object), rest });
  }

  /** Gives the answers, in the order in which their conditions were added. */
  async answer(): Promise<Truth[]> {
    if (this.source[READ_PASSING]) await this.askUnmovedRows();
    for (const { object, rest } of this.entries) {
      for (const question of listQuestions(rest)) this.enqueue(object, question);
    }
    const batches = [...this.batches.values()];
    const answers = batches.length > 0 ? await askAll(this.source, batches) : [];
    for (const [index, { askers }] of batches.entries()) {
      for (const [at, question] of askers.entries()) question.answer = answers[index]?.[at];
    }
    if (batches.some(({ askers }) => askers.some(({ joined }) => joined)))
      await this.dropMovedAnswers();
    return this.entries.map(({ rest }) => conclude(rest));
  }

  /** Takes back each pass that came through a key which the stored row has, and the object no longer does. */
  private async dropMovedAnswers(): Promise<void> {
    const byRelation = new Map<string, { object: object; question: Question }[]>();
    for (const { object, rest } of this.entries) {
      for (const question of listQuestions(rest)) {
        if (!question.joined || question.answer !== true) continue;
        const name = question.joined.path.join('.');
        if (!byRelation.get(name)?.push({ object, question }))
          byRelation.set(name, [{ object, question }]);
      }
    }
    for (const [name, passed] of byRelation) {
      const objects = passed.map(({ object }) => object);
      const rows = await this.source[READ_JOINED]?.(objects, name.split('.'));
      for (const [at, { question }] of passed.entries()) {
        const isStored = question.joined?.values.every(({ path, value }) =>
          isSameKey(value, path.reduce<unknown>(readField, rows?.[at])),
        );
        if (!isStored) question.answer = undefined;
      }
    }
  }

  /**
   * Spares a source a query for each foreign key. Nearly every object has the keys that its row has,
   * and then the row answers for all of them: one query finds those that pass, and one those that fail.
   */
  private async askUnmovedRows(): Promise<void> {
    const byCondition = new Map<number, { condition: Condition; entries: Entry[] }>();
    for (const entry of this.entries) {
      const questions = listQuestions(entry.rest);
      if (!questions.some(({ related }) => related) || questions.some(({ joined }) => joined))
        continue;
      const condition = toStoredCondition(entry.rest);
      const name = this.names.find(condition);
      if (!byCondition.get(name)?.entries.push(entry))
        byCondition.set(name, { condition, entries: [entry] });
    }
    const groups = [...byCondition.values()];
    for (const { condition, entries } of groups) await this.decideUnmoved(entries, condition, true);
    const left = groups.flatMap(({ entries }) => entries.filter(({ rest }) => rest !== true));
    if (left.length > 0) await this.decideUnmoved(left, ALL, false);
  }

  /** Gives the answer to each entry whose row meets the condition, and has the same foreign keys as its object. */
  private async decideUnmoved(
    entries: readonly Entry[],
    condition: Condition,
    answer: boolean,
  ): Promise<void> {
    const keys = entries.map(({ rest }) => listForeignKeys(rest, this.shape));
    const fields = [...new Set(keys.flat().map(([field]) => field))];
    const objects = entries.map(({ object }) => object);
    const rows = await this.source[READ_PASSING]?.(objects, condition, fields);
    for (const [at, entry] of entries.entries()) {
      const isStored = ([field, text]: [string, string | undefined]): boolean =>
        text !== undefined && text === toText(readField(rows?.[at], field));
      if (rows?.[at] && keys[at]?.every(isStored)) entry.rest = answer;
    }
  }

  private enqueue(object: object, question: Question): void {
    const { condition, related } = question;
    const name = `${this.names.find(condition)} ${related?.expects} ${related?.path.join('.')}`;
    const batch = this.batches.get(name) ?? { condition, related, objects: [], askers: [] };
    this.batches.set(name, batch);
    batch.objects.push(question.key ?? object);
    batch.askers.push(question);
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

/** Lists each field of the foreign keys that a rest follows, with the text that it holds in the object. */
function listForeignKeys(rest: Rest, { fields }: RowShape): [string, string | undefined][] {
  return listQuestions(rest).flatMap(({ related, key }) => {
    const parts = fields?.get(related?.path.join('.') ?? '')?.foreignKey ?? [];
    return parts.map(({ own, related: name }): [string, string | undefined] => [
      own,
      toText(readField(key, name)),
    ]);
  });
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
