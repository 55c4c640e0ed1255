import { type Column, DAY, type Dialect } from '../column.js';
import type { Field, Model } from '../model.js';

const STRINGS_AND_COMMENTS = /"(?:\\.|[^"\\\n])*"|\/\/.*|\/\*[^]*?\*\//g;
const BLOCK = /^\s*(model|view|enum)\s+(\S+?)\s*\{([^}]*)\}/gm;
const MEMBER = /^[ \t]*([^\s@]+)/gm;
const FIELD = /^[ \t]*([^\s@]+)[ \t]+([^\s@?[(]+)(\[\]|\?)?(.*)/gm;
const NATIVE_TYPE = /@\w+\.(Unsigned)?(\w+)(?:\((\d+)\))?/;
const PROVIDER = /^\s*datasource\s[^}]*?^\s*provider\s*=\s*"(\w+)"/m;

/** The SQL types that Prisma's scalars have when no `@db` attribute says otherwise. */
const DEFAULT_TYPES = new Map([
  ['String', 'text'],
  ['Int', 'integer'],
  ['BigInt', 'bigint'],
  ['Float', 'double'],
]);

/** A `Decimal` is an object, and so no more a number than a text is. */
const LOADED_AS: Record<string, Column['loadsAs']> = { BigInt: 'bigint', Decimal: 'string' };

const DIALECTS: Record<string, Dialect> = {
  postgres: 'postgres',
  postgresql: 'postgres',
  mysql: 'mysql',
  sqlite: 'sqlite',
};

export function providerIn(schema: string): string {
  return PROVIDER.exec(schema)?.[1] ?? '';
}

/** Reads a valid schema. A client's own description of its models leaves out lists, enums and native types. */
export function modelsIn(schema: string): ReadonlyMap<string, Model> {
  const dialect = DIALECTS[providerIn(schema)] ?? 'other';
  const blocks = Array.from(
    schema.replace(STRINGS_AND_COMMENTS, '').matchAll(BLOCK),
    ([, kind, name = '', body = '']) => ({ isEnum: kind === 'enum', name, body }),
  );
  const models = new Map<string, Model>();

  function parseField([, name = '', type = '', arity, attributes = '']: string[]): Field {
    const isList = arity === '[]';
    const block = blocks.find((other) => other.name === type);
    if (block?.isEnum === false)
      return { kind: 'relation', name, isList, target: () => models.get(type) as Model };
    const [, unsigned, native, length = 1] = NATIVE_TYPE.exec(attributes) ?? [];
    const byDefault = DEFAULT_TYPES.get(type);
    const sqlType = byDefault ? (native ?? byDefault) : type;
    const column: Column = {
      path: [name],
      type: sqlType.toLowerCase().replace('precision', '') + (unsigned ? ' unsigned' : ''),
      loadsAs: LOADED_AS[type] ?? 'number',
      isList,
      dialect,
      length: Number(length),
      members: block && Array.from(block.body.matchAll(MEMBER), ([, member = '']) => member),
      dateStep: type === 'DateTime' ? findDateStep(native) : undefined,
      isRequired: arity === undefined,
      native: type,
    };
    return { kind: 'column', column, isLoadedOnRequest: type === 'Unsupported' };
  }

  for (const { name, body } of blocks.filter(({ isEnum }) => !isEnum)) {
    // The client has no field that is ignored.
    const lines = Array.from(body.matchAll(FIELD)).filter(
      (line) => !/@ignore\b/.test(line[4] ?? ''),
    );
    const fields = new Map(lines.map((line) => [line[1] ?? '', parseField(line)]));
    const links = lines.map(([, relation = '', , , attributes = '']) => ({
      relation,
      own: namesIn(attributes, /fields\s*:/),
      other: namesIn(attributes, /references\s*:/),
    }));
    // Of two relations that share a column, it serves the one whose key has fewer.
    for (const { relation, own, other } of links.sort((a, b) => b.own.length - a.own.length)) {
      const foreignKey = own.map((key, at) => ({ own: key, related: other[at] ?? '' }));
      if (own.length > 0) fields.set(relation, { ...(fields.get(relation) as Field), foreignKey });
      for (const [at, key] of own.entries()) {
        const references = { relation, field: other[at] ?? '' };
        if (fields.has(key)) fields.set(key, { ...(fields.get(key) as Field), references });
      }
    }
    const id = lines.find(([, , , , attributes = '']) => /@id\b/.test(attributes))?.[1];
    const keys = (id ? [id] : namesIn(body, /@@id\([^[]*/)).map((key) => fields.get(key));
    const primaryKey = keys.every((key) => key?.kind === 'column')
      ? keys.map(({ column }) => column)
      : [];
    models.set(name, { name, fields, primaryKey, native: name });
  }
  return models;
}

function findDateStep(native = 'Timestamp'): number | undefined {
  return native === 'Date' ? DAY : /^(Timestamp(tz)?|DateTime)$/.test(native) ? 1 : undefined;
}

/** The names in the brackets that follow `start`, as in `[a, b(length: 9)]`. */
function namesIn(text: string, start: RegExp): string[] {
  const list = new RegExp(`${start.source}\\s*\\[([^\\]]*)`).exec(text)?.[1] ?? '';
  return list.replace(/\([^)]*\)/g, '').match(/[^\s,]+/g) ?? [];
}
