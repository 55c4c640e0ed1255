import { Logger } from '@nestjs/common';
import { suggest } from '../core/errors/configuration.js';
import { FIND_COLUMN, type KnowsColumns } from '../core/fields/sent-values.js';
import {
  type DepthLimited,
  FIND_DEPTH_PROBLEM,
  RECURSES,
} from '../core/policies/depth-problems.js';
import { type Checked, CHECKS } from '../core/policies/query-problems.js';
import {
  IN_TRANSACTION,
  READ_JOINED,
  READ_PASSING,
  RELATED_ROWS,
  type Source,
  type SourceInternals,
  type SourceQuestion,
} from '../core/policies/source.js';
import { ALL, type Condition, type FixedValue, negate } from '../core/rules/condition.js';
import { isPlain } from '../core/values.js';
import { findValueKind, mayTell } from './checks.js';
import { type Column, isText } from './column.js';
import { findNestingProblem, listRelations } from './depth.js';
import { listJoinedColumns } from './joined-columns.js';
import {
  canBeKey,
  inBatches,
  keyValue,
  lookUp,
  type Lookup,
  readPassing,
  valueIn,
} from './lookup.js';
import {
  type Field,
  group,
  type Model,
  not,
  type Relation,
  type Shape,
  type Test,
} from './model.js';
import { listReachable, makeRecognizer } from './recognize.js';
import { fail, refuser } from './refuse.js';
import { type RelatedRows, withRelatedRows } from './related-rows.js';
import { readSentValue } from './sent-values.js';
import { type DataQueries, TableData } from './table-data.js';
import { translate } from './translate.js';

/**
 * The options of `typeOrmSource`, `drizzleSource` and `prismaSource`.
 *
 * @example
 * source() { return typeOrmSource(this.posts, { key: 'slug' }); }
 */
export interface SourceOptions<Row> {
  /** The column that the id of a route is looked up in. It must be unique, at least within a tenant. Default: the primary key. */
  readonly key?: keyof Row & string;
  /** Which related rows count, as in `{ deletedAt: null }`. Each value holds for every related table that has the column. */
  readonly related?: Readonly<Record<string, FixedValue>>;
}

/** What differs between ORMs. Each query gets the transaction of `authz.using`, if there is one. */
export interface Table<Row, Filter, Own> extends DataQueries {
  readonly model: Model;
  /** Why no query can follow these relations in a row. Default: the database's limit on subqueries. */
  findDepthProblem?(relations: readonly Relation[]): string | undefined;
  /** Whether the app has a hook that may add to a loaded row, or change it. */
  hasLoadHook?(): boolean;
  rows(test: Test, transaction?: object): Promise<Row[]>;
  filter(test: Test, own: Own | undefined): Filter;
  /** Whether the object is a transaction of this table's database. */
  knows?(transaction: object): boolean;
  /** Only for a source that was given a function: whether that gives a transaction at this moment. */
  readonly isInTransaction?: () => boolean;
  /** The other tables of the database. Default: those that relations lead to. */
  others?(): Iterable<Model>;
  /** Tells whose row an instance of a class is, for an ORM whose rows have classes. */
  recognizeInstance?(object: object): 'own' | 'other' | undefined;
}

export function tableSource<Row, Filter, Own>(
  table: Table<Row, Filter, Own>,
  { key, related }: { readonly key?: string; readonly related?: RelatedRows } = {},
): Source<Row, Filter, Own> & DepthLimited & Checked {
  const { adapter } = table;
  const model = related ? withRelatedRows(adapter, table.model, related) : table.model;
  const [first, second] = model.primaryKey;
  const primaryKey = second ? undefined : first?.path.join('.');

  const keyColumns = new Map<string, Column>();

  function columnAt(name: string): Column {
    const known = keyColumns.get(name);
    if (known) return known;
    const path = name.split('.');
    const field = fieldAt(model, path);
    if (field?.kind !== 'column' || field.column.path.length !== path.length)
      fail(adapter, `${model.name} has no column '${name}'. ${suggest(name, model.fields.keys())}`);
    if (field.problem || !canBeKey(field.column)) {
      const problem = `'${name}' cannot be a key: it is no plain integer, text or uuid column.`;
      fail(adapter, `${problem} ${field.column.advice ?? ''}`.trim());
    }
    keyColumns.set(name, field.column);
    return field.column;
  }

  const ownKey = key === undefined ? undefined : columnAt(key);
  const identity = first || !ownKey ? model.primaryKey : [ownKey];
  if (!identity.some(canBeKey) || !identity.every((one) => canBeKey(one) || one.dateStep))
    fail(
      adapter,
      `${model.name} needs a primary key of integer, text or uuid columns, or a { key }.`,
    );

  const needsKey = `the primary key of ${model.name} has several columns. Give a { key }.`;

  /** A rule may read what only a loaded row can tell, such as a path into JSON. Where the row does not, it is unknown. */
  const toTest = (condition: Condition, from: Model): Test =>
    translate(adapter, condition, from, { onRefused: warnOnce });

  async function loadRows(
    ids: readonly string[],
    field: string | undefined,
    within: Condition,
    transaction: object | undefined,
  ): Promise<Row[][]> {
    const column = columnAt(field ?? fail(adapter, needsKey));
    const test = within === ALL || toTest(within, model);
    const wanted = ids.map((id) => keyValue(column, id));
    const usable = [...new Set(wanted)].filter((value) => value !== undefined);
    const found = new Map<unknown, Row[]>();
    for (const values of test === false ? [] : inBatches(usable, table.room(test))) {
      const among: Test = { kind: 'in', column, values };
      for (const row of await table.rows(group('and', [among, test]), transaction)) {
        // A collation may find a text that is not the same, and nobody then asks for it.
        const value = valueIn(row, column) ?? (values.length === 1 ? values[0] : null);
        if (!found.get(value)?.push(row)) found.set(value, [row]);
      }
    }
    return wanted.map((value) => found.get(value) ?? []);
  }

  function toLookup({ objects, condition, related: step }: SourceQuestion): Lookup {
    if (!step) return { objects, model, columns: identity, test: toTest(condition, model) };

    const refuse = refuser(adapter, step.path);
    const relation = fieldAt(model, step.path);
    const columns = relation?.kind === 'relation' ? findKeyColumns(relation) : undefined;
    if (relation?.kind !== 'relation' || !columns)
      return refuse('it has no foreign key to follow.');
    const target = relation.target();
    const counts = relation.joins?.(refuse)[0]?.only ?? true;
    const lookup = { objects, model: target, columns };
    if (step.expects === 'some')
      return { ...lookup, test: group('and', [counts, toTest(condition, target)]) };

    const passes = group('or', [not(counts), toTest(negate(condition), target)]);
    // A key that points at no row passes too, but only where a row cannot have been missed. A
    // collation may join two texts that differ, and an ORM's own query may hide rows.
    const findsEveryRow = table.select !== undefined && !columns.some(isText);
    return findsEveryRow
      ? { ...lookup, test: not(passes), isInverted: true }
      : { ...lookup, test: passes };
  }

  const recognizeColumns = makeRecognizer(
    table.model,
    () => table.others?.() ?? listReachable(table.model),
  );

  const sourceOn = (
    transaction: object | undefined,
  ): Source<Row, Filter, Own> & DepthLimited & KnowsColumns & SourceInternals & Checked => ({
    primaryKey,
    key,

    async load(id, field = key ?? primaryKey) {
      const [[row, another] = []] = await loadRows([id], field, ALL, transaction);
      if (another)
        fail(adapter, `'${String(field)}' is not unique in ${model.name}, so it cannot be a key.`);
      return row;
    },

    loadMany: (ids, { field = key ?? primaryKey, within = ALL } = {}) =>
      loadRows(ids, field, within, transaction),

    async matching(objects, condition) {
      const [answers = []] = await lookUp(table, [toLookup({ objects, condition })], transaction);
      return answers.map((answer) => answer === true);
    },

    ask: async (questions) => lookUp(table, questions.map(toLookup), transaction),

    loadFor: (given, condition) =>
      new TableData(table, transaction).loadFor(model, identity, given, condition),

    filter: (condition: Condition, own?: Own) =>
      table.filter(translate(adapter, condition, model, {}), own),

    fields(path) {
      const shape = shapeAt(model, path);
      return shape && describeFields(shape);
    },

    recognize(object) {
      if (isPlain(object)) return recognizeColumns(object);
      // A class of the app's own may wrap a row, and may hide some of it when it is sent.
      const byClass = table.recognizeInstance?.(object);
      return byClass ?? (recognizeColumns(object) === 'other' ? 'other' : undefined);
    },

    using: (given) => (table.knows?.(given) ? sourceOn(given) : undefined),

    [RECURSES]: !table.findDepthProblem,
    [RELATED_ROWS]: related,
    [IN_TRANSACTION]: transaction ? undefined : table.isInTransaction,

    [READ_JOINED](objects, path) {
      const [shape, relation] = [shapeAt(model, path.slice(0, -1)), fieldAt(model, path)];
      const joined =
        shape && relation?.kind === 'relation' ? listJoinedColumns(shape, relation) : [];
      const columns = joined.map(({ column }) => column);
      return readPassing(table, toLookup({ objects, condition: ALL }), columns, transaction);
    },

    ...(!table.select && {
      [READ_PASSING]: (objects, condition, fields) =>
        readPassing(table, toLookup({ objects, condition }), fields.map(columnAt), transaction),
    }),

    [FIND_COLUMN](name) {
      const field = model.fields.get(name);
      const keys = field?.kind === 'relation' ? findKeyColumns(field) : undefined;
      const [column, another] = field?.kind === 'column' ? [field.column] : (keys ?? []);
      if (!column || another) return undefined;
      return { isList: column.isList, read: (value) => readSentValue(column, value) };
    },

    [CHECKS]: {
      assertQueryable(condition) {
        const test = translate(adapter, condition, model, {});
        if (table.room(test) < 0)
          fail(
            adapter,
            'the rule has more values than one query can take. Keep them in a related table.',
          );
        table.filter(test, undefined);
      },
      loadProblem: (key ?? primaryKey) ? undefined : `${adapter}: ${needsKey}`,
      findValueKind: (path) => findValueKind(fieldAt(model, path)),
      findTable(path) {
        const { primaryKey, tableName, name } = (shapeAt(model, path) ?? {}) as Partial<Model>;
        return primaryKey && { adapter, name: tableName ?? String(name) };
      },
      mayTell: (test, origin) => mayTell(model, test, table.hasLoadHook?.() ? 'app' : origin),
    },

    [FIND_DEPTH_PROBLEM](path) {
      const relations = listRelations(model, path);
      if (table.findDepthProblem) return table.findDepthProblem(relations);
      return findNestingProblem(relations, identity[0]?.dialect);
    },
  });
  return sourceOn(undefined);
}

const warned = new Set<string>();

function warnOnce(problem: string): void {
  if (warned.has(problem)) return;
  warned.add(problem);
  new Logger('Authz').warn(
    `${problem} An object did not tell it either, so that part of its rule failed.`,
  );
}

function shapeAt(model: Shape, path: readonly string[]): Shape | undefined {
  return path.reduce<Shape | undefined>((shape, name) => {
    const field = shape?.fields.get(name);
    if (field?.kind === 'embedded') return field.shape;
    return field?.kind === 'relation' ? field.target() : undefined;
  }, model);
}

function fieldAt(model: Shape, path: readonly string[]): Field | undefined {
  return shapeAt(model, path.slice(0, -1))?.fields.get(path.at(-1) ?? '');
}

const described = new WeakMap<Shape, ReadonlyMap<string, Field>>();

/** Gives the fields of a shape, without the foreign keys that no query can look up. Their stored row is asked instead. */
function describeFields(shape: Shape): ReadonlyMap<string, Field> {
  const known = described.get(shape);
  if (known) return known;
  const fields = new Map(shape.fields);
  for (const [name, field] of fields) {
    if (field.kind !== 'relation') continue;
    const isConverted = field.foreignKey?.some(({ own }) => {
      const held = shape.fields.get(own);
      return held?.kind === 'column' && !canBeKey(held.column);
    });
    const canFollow = !field.problem && !isConverted && findKeyColumns(field) !== undefined;
    fields.set(name, {
      ...field,
      foreignKey: canFollow ? field.foreignKey : undefined,
      joinedOn: listJoinedColumns(shape, field),
    });
  }
  described.set(shape, fields);
  return fields;
}

/** Finds the columns of the related table that a foreign key points at, if a query can look each up. */
function findKeyColumns(relation: Field & Relation): Column[] | undefined {
  const { fields } = relation.target();
  const columns = (relation.foreignKey ?? []).flatMap(({ related }) => {
    const field = fields.get(related);
    return field?.kind === 'column' && canBeKey(field.column) ? field.column : [];
  });
  return columns.length > 0 && columns.length === relation.foreignKey?.length ? columns : undefined;
}
