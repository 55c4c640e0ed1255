import { Logger } from '@nestjs/common';
import type { Source } from '../../core/policies/source.js';
import type { Condition } from '../../core/rules/condition.js';
import { readField } from '../../core/values.js';
import type { Column } from '../column.js';
import { type ColumnTest, group, type Model as Described, type Test } from '../model.js';
import { fail, refuser } from '../refuse.js';
import { SourceOptions, tableSource } from '../table-source.js';
import { translate } from '../translate.js';
import { findDepthProblem, refuseCostlyQuery, spreadLists } from './depth.js';
import { modelsIn, providerIn } from './schema.js';

export type { SourceOptions };

/** The `where` type of a model of a Prisma client, such as `Prisma.PostWhereInput`. */
type WhereOf<Model> =
  Model extends Record<symbol, { types: { operations: { findMany: { args: infer Args } } } }>
    ? Args extends { where?: infer Where }
      ? NonNullable<Where>
      : never
    : never;

/** The columns of a model of a Prisma client, such as `Post`. */
type RowOf<Model> = unknown extends Model
  ? Record<string, unknown>
  : Model extends Record<symbol, { types: { payload: { scalars: infer Row } } }>
    ? Row
    : Record<string, unknown>;

interface Delegate {
  readonly $name?: string;
  readonly $parent?: { readonly _engineConfig?: { readonly inlineSchema?: string } };
  findMany(query: object): Promise<object[]>;
}

type Filter = Record<string, unknown>;

/** By the text of the schema, since each transaction and extension is a new client. */
const parsed = new Map<string, ReadonlyMap<string, Described>>();

/** How many parameters Prisma sends in one query, less some for its own. */
const PARAMETERS = { postgres: 32_000, mysql: 65_000, sqlite: 990, other: 2000 };
/** Prisma splits only the longest list of a query, which one of this length is not. */
const SHORT_LIST = 100;

/**
 * The `where` of a Prisma query for the rows that a condition allows. Join it to a filter of your
 * own with `AND`. It throws for a field that it cannot compare exactly as the rule does.
 *
 * @example
 * const allowed = toPrisma(await authz.where(principal, canRead), prisma.post);
 * await prisma.post.findMany({ where: { AND: [allowed, { topic }] }, take: 20 });
 */
export function toPrisma<Model extends object>(condition: Condition, model: Model): WhereOf<Model> {
  const described = describe('toPrisma', model);
  const test = translate('toPrisma', condition, described);
  // There a field can be absent, which a rule takes for unknown, and Prisma's NOT for a pass.
  if (negates(test) && providerIn(readSchema(model)) === 'mongodb')
    fail('toPrisma', 'Prisma cannot negate a rule exactly on MongoDB. Use filter().');
  return toWhere(test, described) as WhereOf<Model>;
}

/**
 * The source of a policy whose objects are the rows of a Prisma model.
 *
 * @param model Or a function, which is called for each query and so can give the model of the current transaction.
 * @example
 * source() { return prismaSource(this.prisma.post); }
 */
export function prismaSource<Model extends object>(
  model: Model | (() => Model),
  options?: SourceOptions<RowOf<Model>> & {
    /** For MySQL and SQL Server: every text column that the policy reads has a binary collation. */
    readonly binaryCollation?: boolean;
  },
): Source<RowOf<Model>, WhereOf<Model>, WhereOf<Model>> {
  const adapter = 'prismaSource';
  const current = (typeof model === 'function' ? model : () => model) as () => Delegate;
  const described = describe(adapter, current());
  const schema = readSchema(current());
  const provider = providerIn(schema);
  if (provider === 'mongodb') fail(adapter, 'MongoDB is not supported. Write a load(id).');
  if (!options?.binaryCollation && /mysql|sqlserver/.test(provider)) {
    new Logger('Authz').warn(
      `${adapter}: ${described.name} is on a database whose usual collation takes 'Ann' for 'ann', and Prisma cannot compare more exactly. ` +
        'Give the text columns that its policy reads a binary collation, and pass { binaryCollation: true }.',
    );
  }
  const find = (
    test: Test,
    from: Described,
    transaction?: object,
    more?: object,
  ): Promise<object[]> => {
    const isOwn = !transaction && from.name === described.name;
    const delegate = isOwn ? current() : findDelegate(transaction ?? current().$parent, from);
    return (delegate as Delegate).findMany({ where: toWhere(test, from), ...more });
  };
  return tableSource<RowOf<Model>, WhereOf<Model>, WhereOf<Model>>(
    {
      adapter,
      model: described,
      room: (test) =>
        PARAMETERS[described.primaryKey[0]?.dialect ?? 'sqlite'] -
        valuesIn(spreadLists(test, described)),
      findDepthProblem: (relations) => findDepthProblem(described, relations),
      rows: (test, transaction) => find(test, described, transaction) as Promise<RowOf<Model>[]>,
      keys: (test, columns, from, transaction) =>
        find(test, from, transaction, { select: toSelect(columns) }),
      withRelated(test, from, { name, only, to, columns }, transaction) {
        const where = only === true ? undefined : toWhere(only, to);
        const select = {
          ...toSelect(from.primaryKey),
          [name]: { select: toSelect(columns), where },
        };
        return find(test, from, transaction, { select });
      },
      // The parent of an extended model is the client before the extension.
      hasLoadHook: () => findDelegate(current().$parent, described) !== current(),
      // The client of a transaction cannot connect.
      isInTransaction:
        typeof model === 'function' ? () => !readField(current().$parent, '$connect') : undefined,
      knows: (transaction) => readSchema(findDelegate(transaction, described)) === schema,
      others: () => parsed.get(schema)?.values() ?? [],
      filter: (test, own) => toWhere(test, described, own) as WhereOf<Model>,
    },
    options,
  );
}

function toSelect(columns: readonly Column[]): Filter {
  return Object.fromEntries(columns.map(({ path }) => [path.join(), true]));
}

/** A client has each model under its name with a small first letter. */
function findDelegate(client: object | undefined, { name }: Described): Delegate | undefined {
  const key = name.charAt(0).toLowerCase() + name.slice(1);
  return (client as Record<string, Delegate | undefined> | undefined)?.[key];
}

function readSchema(model: object | undefined): string {
  return (model as Delegate | undefined)?.$parent?._engineConfig?.inlineSchema ?? '';
}

function describe(adapter: string, model: object | undefined): Described {
  const schema = readSchema(model);
  let models = parsed.get(schema);
  if (!models) parsed.set(schema, (models = modelsIn(schema)));
  return (
    models.get((model as Delegate | undefined)?.$name ?? '') ??
    fail(adapter, 'expected a model of a Prisma 6 or 7 client, such as prisma.post.')
  );
}

/**
 * The test goes under AND, so that a field or an OR spread beside it cannot replace it. The app's
 * own filter stays at the top, since Prisma drops an empty OR anywhere else.
 */
function toWhere(test: Test, model: Described, own?: Filter): Filter {
  refuseCostlyQuery(test, model);
  const spread = spreadLists(test, model);
  // Prisma splits a list that is too long for one query, and joins the results. Under NOT each part
  // would let in what the others keep out. Beside the `notIn` of `true` it refuses the query instead.
  const mustStayWhole = negates(spread) && valuesIn(spread) > SHORT_LIST;
  const parts = (mustStayWhole ? [spread, true] : [spread]).map((one) => write(one, model, false));
  return { ...own, AND: [...parts, own?.AND ?? []].flat() };
}

function write(test: Test, model: Described, isInNot: boolean): Filter {
  // Prisma drops a nested `{}` or `{ OR: [] }`, and never an empty `in`.
  if (typeof test === 'boolean') return { [listableField(model)]: { [test ? 'notIn' : 'in']: [] } };
  switch (test.kind) {
    case 'and':
    case 'or':
      return { [test.kind.toUpperCase()]: test.tests.map((part) => write(part, model, isInNot)) };
    case 'not':
      return { NOT: write(test.test, model, true) };
    case 'related': {
      const { relation } = test;
      const counted = group('and', [test.joins[0]?.only ?? true, test.test]);
      const inner = write(counted, relation.target(), isInNot);
      return { [relation.name]: { [relation.isList ? 'some' : 'is']: inner } };
    }
    case 'chain':
      return fail('toPrisma', 'Prisma cannot recurse.');
    default: {
      const name = test.column.path.join();
      const filter = { [name]: columnTest(test) };
      // A comparison with NULL is NULL, which NOT would leave so.
      if (!isInNot || test.kind === 'null' || test.column.isRequired) return filter;
      return { AND: [{ NOT: { [name]: { equals: null } } }, filter] };
    }
  }
}

function columnTest(test: ColumnTest): Filter {
  if (test.kind === 'null') return { equals: null };
  if (test.kind !== 'in') return { [test.kind]: sendable(test.value, test.column) };
  const { column } = test;
  const values = test.values.map((value) => sendable(value, column));
  if (values.length === 1) return { [column.isList ? 'has' : 'equals']: values[0] };
  return { [column.isList ? 'hasSome' : 'in']: values };
}

/** Prisma sends a Float with 16 digits, where it may need 17, and cannot send Infinity. */
function sendable(value: unknown, column: Column): unknown {
  if (value === Infinity) return 1e308;
  if (typeof value !== 'number' || Number(value.toPrecision(16)) === value) return value;
  return refuser('toPrisma', column.path)(`Prisma would round ${value}. Use fewer digits.`);
}

function negates(test: Test): boolean {
  if (typeof test === 'boolean') return false;
  if ('tests' in test) return test.tests.some(negates);
  return test.kind === 'not' || (test.kind === 'related' && negates(test.test));
}

function valuesIn(test: Test): number {
  if (typeof test === 'boolean') return 0;
  if ('tests' in test) return test.tests.reduce((sum: number, part) => sum + valuesIn(part), 0);
  return 'test' in test ? valuesIn(test.test) : test.kind === 'in' ? test.values.length : 1;
}

/** A field that takes `in`. */
function listableField(model: Described): string {
  for (const [name, field] of model.fields) {
    if (field.kind !== 'column' || field.column.isList) continue;
    if (!['Boolean', 'Json', 'Unsupported'].includes(field.column.native as string)) return name;
  }
  return fail('toPrisma', `${model.name} needs a field that is not a list, Boolean or Json.`);
}
