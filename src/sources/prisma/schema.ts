import { type Column, DAY, type Dialect } from '../column.js';
import type { Field, Model } from '../model.js';

const STRINGS_AND_COMMENTS = /"(?:\\.|[^"\\\n])*"|\/\/.*|\/\*[^]*?\*\//g;
const BLOCK = /^\s*(model|view|enum)\s+(\S+?)\s*\{([^}]*)\}/gm;
const MEMBER = /^[ \t]*([^\s@]+)/gm;
const FIELD = /^[ \t]*([^\s@]+)[ \t]+([^\s@?[(]+)(\[\]|\?)?(.*)/gm;
const NATIVE_TYPE = /@\w+\.(Unsigned)?(\w+)(?:\((\d+)\))?/;
const RELATION_NAME = /^\s*(\S+).*@relation\(\s*(?:.*\bname\s*:\s*)?"([^"]*)"/;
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
  const relationNames = readRelationNames(schema);

  /** Finds the foreign key of a relation's other side. Where several lead back, their names tell them apart. */
  function findInverseKey(from: string, field: string, to: string): Field['foreignKey'] {
    const name = relationNames.get(`${from}.${field}`);
    for (const [back, other] of models.get(to)?.fields ?? []) {
      if (other.kind !== 'relation' || !other.foreignKey || other.target().name !== from) continue;
      if (relationNames.get(`${to}.${back}`) !== name) continue;
      return other.foreignKey.map(({ own, related }) => ({ own: related, related: own }));
    }
    return undefined;
  }

  function parseField(
    model: string,
    [, name = '', type = '', arity, attributes = '']: string[],
  ): Field {
    const isList = arity === '[]';
    const block = blocks.find((other) => other.name === type);
    if (block?.isEnum === false) {
      const target = (): Model => models.get(type) as Model;
      const inverseKey = (): Field['foreignKey'] => findInverseKey(model, name, type);
      return { kind: 'relation', name, isList, target, inverseKey };
    }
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
    const fields = new Map(lines.map((line) => [line[1] ?? '', parseField(name, line)]));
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

/** Gives the name in each `@relation`, by `Model.field`. */
function readRelationNames(schema: string): Map<string, string> {
  const names = new Map<string, string>();
  let model = '';
  const lines = schema.replace(STRINGS_AND_COMMENTS, (found) =>
    found.startsWith('"') ? found : '',
  );
  for (const line of lines.split('\n')) {
    model = /^\s*(?:model|view)\s+([^\s{]+)\s*\{/.exec(line)?.[1] ?? model;
    const [, field, name] = RELATION_NAME.exec(line) ?? [];
    if (name !== undefined) names.set(`${model}.${String(field)}`, name);
  }
  return names;
}

function findDateStep(native = 'Timestamp'): number | undefined {
  return native === 'Date' ? DAY : /^(Timestamp(tz)?|DateTime)$/.test(native) ? 1 : undefined;
}

/** The names in the brackets that follow `start`, as in `[a, b(length: 9)]`. */
function namesIn(text: string, start: RegExp): string[] {
  const list = new RegExp(`${start.source}\\s*\\[([^\\]]*)`).exec(text)?.[1] ?? '';
  return list.replace(/\([^)]*\)/g, '').match(/[^\s,]+/g) ?? [];
}
