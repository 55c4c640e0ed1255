import type { Column } from './column.js';

/** A field of a Prisma model: a column, or a relation to the model that `type` names. */
interface Field {
  readonly type: string;
  readonly isList: boolean;
  readonly isOptional: boolean;
  readonly column: Column | undefined;
}

export type Models = ReadonlyMap<string, ReadonlyMap<string, Field>>;

const STRINGS_AND_COMMENTS = /"(?:\\.|[^"\\\n])*"|\/\/.*|\/\*[^]*?\*\//g;
const BLOCK = /^\s*(model|view|enum)\s+(\S+?)\s*\{([^}]*)\}/gm;
const MEMBER = /^[ \t]*([^\s@]+)/gm;
const FIELD = /^[ \t]*([^\s@]+)[ \t]+([^\s@?[(]+)(\[\]|\?)?(.*)/gm;
const NATIVE_TYPE = /@\w+\.(Unsigned)?(\w+)(?:\((\d+)\))?/;

/** The SQL types that Prisma's scalars have when no `@db` attribute says otherwise. */
const DEFAULT_TYPES = new Map([
  ['String', 'text'],
  ['Int', 'integer'],
  ['BigInt', 'bigint'],
  ['Float', 'double'],
]);

/** Reads a valid schema. A client's own description of its models leaves out lists, enums and native types. */
export function modelsIn(schema: string): Models {
  const isPostgres = /^\s*provider\s*=\s*"postgres(ql)?"/m.test(schema);
  const blocks = Array.from(
    schema.replace(STRINGS_AND_COMMENTS, '').matchAll(BLOCK),
    ([, kind, name = '', body = '']) => ({ isEnum: kind === 'enum', name, body }),
  );

  const fieldOf = ([, name = '', type = '', arity, attributes = '']: string[]): [string, Field] => {
    const isList = arity === '[]';
    const block = blocks.find((other) => other.name === type);
    const [, unsigned, native, length = 1] = NATIVE_TYPE.exec(attributes) ?? [];
    const byDefault = DEFAULT_TYPES.get(type);
    const sqlType = byDefault ? (native ?? byDefault) : type;
    const column: Column = {
      type: sqlType.toLowerCase().replace('precision', '') + (unsigned ? ' unsigned' : ''),
      loadsAs: type === 'BigInt' ? 'bigint' : 'number',
      isList,
      isPostgres,
      length: Number(length),
      members: block && Array.from(block.body.matchAll(MEMBER), ([, member = '']) => member),
    };
    const isRelation = block?.isEnum === false;
    return [
      name,
      { type, isList, isOptional: arity === '?', column: isRelation ? undefined : column },
    ];
  };
  return new Map(
    blocks
      .filter(({ isEnum }) => !isEnum)
      .map(({ name, body }) => [name, new Map(Array.from(body.matchAll(FIELD), fieldOf))]),
  );
}
