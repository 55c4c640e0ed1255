import type { AsyncLocalStorage } from 'node:async_hooks';
import { FIND_COLUMN, type KnowsColumns } from '../../core/fields/sent-values.js';
import { type Checked, CHECKS, type ValueKind } from '../../core/policies/query-problems.js';
import {
  IN_TRANSACTION,
  READ_JOINED,
  RELATED_ROWS,
  type Source,
  type SourceField,
  type SourceInternals,
  type SourceQuestion,
} from '../../core/policies/source.js';
import { ALL, type Condition, type Truth } from '../../core/rules/condition.js';
import { readField } from '../../core/values.js';
import { fail, refuser } from '../refuse.js';
import type { RelatedRows } from '../related-rows.js';
import { DocumentData } from './data.js';
import { describeFields, findInside, makeDocumentRecognizer } from './fields.js';
import { Writer } from './filter.js';
import { findIdField, findReference, type IdField } from './references.js';
import {
  findMember,
  findTop,
  findType,
  listNames,
  type Model,
  type Place,
  readIdText,
} from './schema.js';
import { ADAPTER, readIds, Searches } from './searches.js';
import { findWrittenField } from './sent-values.js';

export interface Options {
  readonly key?: string;
  readonly related?: RelatedRows;
  readonly session?: () => object | null | undefined;
}

/** The conditions that a source has resolved. `toMongoose` reads them as that source does. */
export const resolvedBySource = new WeakSet<Condition>();

const VALUE_KINDS: Record<string, ValueKind | undefined> = {
  Boolean: 'boolean',
  String: 'string',
  Number: 'number',
};

/** @param current Gives the model of each query. All have the same schema. */
export function makeSource(
  current: () => Model,
  { key, related = {}, session: findSession }: Options,
): Source<object, object, object> & Checked {
  const first = current();
  findKey(first, '_id');
  if (key !== undefined) findKey(first, key);
  checkRelated(first, related);
  const recognize = makeDocumentRecognizer(first);
  const described = new Map<string, ReadonlyMap<string, SourceField> | undefined>();

  function fields(path: readonly string[]): ReadonlyMap<string, SourceField> | undefined {
    const name = path.join('.');
    if (!described.has(name)) {
      const place = findPlace(first, path);
      described.set(name, place && describeFields(place, related));
    }
    return described.get(name);
  }

  function sourceOn(
    given: object | undefined,
  ): Source<object, object, object> & Checked & KnowsColumns & SourceInternals {
    const findQueryOptions = (): object => {
      const session = given ?? findSession?.();
      // Any `session`, even none, would hide the one that Mongoose keeps for a transaction.
      return session ? { session } : {};
    };

    async function loadMany(
      ids: readonly string[],
      { field: name = key ?? '_id', within = ALL }: { field?: string; within?: Condition } = {},
    ): Promise<object[][]> {
      const field = findKey(current(), name);
      const wanted = ids.map((id) => readIdText(field.member.type, id) ?? '');
      const options = findQueryOptions();
      const searches = new Searches(related, options);
      const search = searches.planAmong(field, within, false, wanted);
      await searches.run(search);
      // A key with `select: false` would not tell which id found a document.
      const projection = field.member.type.selected === false ? `+${name}` : null;
      const found = new Map<string | undefined, object[]>();
      for (const filter of searches.listFilters(search)) {
        for (const document of await field.model.find(filter, projection, options)) {
          const [id] = readIds(field, document, name.split('.'));
          if (!found.get(id)?.push(document)) found.set(id, [document]);
        }
      }
      return wanted.map((id) => found.get(id) ?? []);
    }

    async function ask(questions: readonly SourceQuestion[]): Promise<Truth[][]> {
      const searches = new Searches(related, findQueryOptions());
      const model = current();
      const answers = questions.map((question) => planQuestion(searches, model, question));
      await searches.run();
      return answers.map((read) => read());
    }

    return {
      primaryKey: '_id',
      key,
      fields,
      recognize,
      loadMany,
      ask,

      async load(id, field = key ?? '_id') {
        const [[document, another] = []] = await loadMany([id], { field });
        if (another)
          fail(ADAPTER, `'${field}' is not unique in ${first.modelName}, so it cannot be a key.`);
        return document;
      },

      async matching(objects, condition) {
        const [answers = []] = await ask([{ objects, condition }]);
        return answers.map((answer) => answer === true);
      },

      loadFor(given, condition) {
        const id = findKey(current(), '_id');
        const data = new DocumentData(related, findQueryOptions());
        return data.loadFor(id, readDocumentId(id, given), given, condition);
      },

      async resolve(condition) {
        const searches = new Searches(related, findQueryOptions());
        const resolved = searches.planFilter(current(), condition);
        await searches.run();
        const result = { ...resolved() };
        resolvedBySource.add(result);
        return result;
      },

      filter(condition, own) {
        const writer = new Writer(ADAPTER, current(), true);
        return writer.toFilter(writer.write(condition), own);
      },

      using(session) {
        const isOwn = readField(session, 'client') === current().db.getClient();
        return isOwn && 'inTransaction' in session ? sourceOn(session) : undefined;
      },

      [FIND_COLUMN]: (name) => findWrittenField(findTop(first), name),
      [RELATED_ROWS]: related,
      [IN_TRANSACTION]: given ? undefined : () => Boolean(findSession?.() ?? findOwnSession(first)),

      async [READ_JOINED](objects) {
        const field = findKey(current(), '_id');
        const ids = objects.map((object) => readDocumentId(field, object) ?? '');
        return (await loadMany(ids, { field: '_id' })).map(([document]) => document);
      },

      [CHECKS]: {
        assertQueryable(condition) {
          new Searches(related).planFilter(first, condition);
        },
        // Any field may be absent from a document, and only a query can tell.
        mayTell: () => false,
        findValueKind(path) {
          const place = findPlace(first, path.slice(0, -1));
          return place && VALUE_KINDS[findType(place, path.at(-1) ?? '')?.instance ?? ''];
        },
        findTable(path) {
          const place = findPlace(first, path);
          if (place?.inDocument !== '') return undefined;
          return { adapter: ADAPTER, name: place.model.collection.name };
        },
      },
    };
  }
  return sourceOn(undefined);
}

/** Finds the session that Mongoose itself keeps, under its option `transactionAsyncLocalStorage`. */
function findOwnSession(model: Model): unknown {
  const storage = readField(readField(model.db, 'base'), 'transactionAsyncLocalStorage');
  return readField((storage as AsyncLocalStorage<unknown> | undefined)?.getStore(), 'session');
}

/** Plans the search for a question, and gives the way to read its answers afterwards. */
function planQuestion(
  searches: Searches,
  model: Model,
  { objects, condition, related }: SourceQuestion,
): () => Truth[] {
  const askAbout = (field: IdField, test: Condition, isNegated: boolean): (() => Truth[]) => {
    const ids = objects.map((object) => readDocumentId(field, object));
    const usable = ids.filter((id) => id !== undefined);
    const { found } = searches.planAmong(field, test, isNegated, usable);
    return () => ids.map((id) => (id === undefined ? undefined : found.has(id) !== isNegated));
  };
  if (!related) return askAbout(findKey(model, '_id'), condition, false);

  const refuse = refuser(ADAPTER, related.path);
  const place = findPlace(model, related.path.slice(0, -1));
  const reference =
    (place && findReference(place, related.path.at(-1) ?? '', refuse)) ??
    refuse('it has no reference to follow.');
  const test = searches.findTest(reference, condition);
  if (test) return askAbout(reference.foreign, test, related.expects === 'none');
  const isSet = (object: object): boolean =>
    readDocumentId(reference.foreign, object) !== undefined;
  return () => objects.map((object) => (isSet(object) ? related.expects === 'some' : undefined));
}

/** Reads the `_id` of a document. What `toJSON` or a DTO made of one often has only `id`. */
function readDocumentId({ model, member }: IdField, object: object): string | undefined {
  const hasOwnId = findMember(findTop(model), 'id')?.kind === 'value';
  const id = readField(object, '_id') ?? (hasOwnId ? undefined : readField(object, 'id'));
  return readIdText(member.type, id);
}

function findPlace(model: Model, path: readonly string[]): Place | undefined {
  return path.reduce<Place | undefined>((at, name) => at && findInside(at, name), findTop(model));
}

function findKey(model: Model, name: string): IdField {
  const refuse = (why: string): never => fail(ADAPTER, `'${name}' cannot be a key: ${why}`);
  const field = findIdField(findTop(model), name, refuse);
  return field.isList ? refuse('it is a list.') : field;
}

/** Throws for a name in the option `related` that no related model has. */
function checkRelated(root: Model, related: RelatedRows): void {
  const missing = new Set(Object.keys(related));
  const seen = new Set<unknown>();
  const places = [findTop(root)];
  // The loop reaches the places that it adds.
  for (const place of places) {
    if (missing.size === 0) return;
    for (const inner of Array.from(listNames(place), (name) => findInside(place, name))) {
      const isNested = inner !== undefined && inner.inSchema !== '';
      if (!inner || (!isNested && seen.has(inner.schema))) continue;
      if (!isNested) seen.add(inner.schema);
      places.push(inner);
      if (inner.inDocument === '') for (const name of listNames(inner)) missing.delete(name);
    }
  }
  for (const name of missing)
    fail(ADAPTER, `the option related names '${name}', and no related model has that field.`);
}
