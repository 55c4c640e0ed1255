import type { SourceField } from '../core/policies/source.js';
import type { FixedValue, OrderedValue } from '../core/rules/condition.js';
import type { Column } from './column.js';
import type { Refuse } from './refuse.js';

/** A table, described in the same way for every ORM. */
export interface Model extends Shape {
  /** Empty if the table has none. */
  readonly primaryKey: readonly Column[];
  /** Set where several models may describe one table. */
  readonly tableName?: string;
  /** The ORM's own description of the table. */
  readonly native: unknown;
}

/** A row, or an object embedded in one. */
export interface Shape {
  /** How an error names it. */
  readonly name: string;
  readonly fields: ReadonlyMap<string, Field>;
  /** Ends the error for an unknown field. */
  readonly hint?: string;
}

export type Field = SourceField & {
  /** Why no query can use this field. */
  readonly problem?: string;
  /** No rule may read it, not even on a loaded row. */
  readonly isNeverRead?: boolean;
  /** A row has it only if the query asked for it. */
  readonly isLoadedOnRequest?: boolean;
} & (
    | { readonly kind: 'column'; readonly column: Column }
    | { readonly kind: 'embedded'; readonly shape: Shape }
    | Relation
  );

export interface Relation {
  readonly kind: 'relation';
  readonly name: string;
  readonly isList: boolean;
  /** The ORM loads it with each row. */
  readonly isEager?: boolean;
  /** For an ORM that writes its own joins, where the related table holds the key: each field here, with the one that points at it. */
  inverseKey?(): SourceField['foreignKey'];
  /** A function, since tables refer to each other. */
  target(): Model;
  /** The way to the target in SQL: one join, or two through a junction table. */
  joins?(refuse: Refuse): readonly Join[];
}

export interface Join {
  readonly to: Model;
  readonly on: readonly (readonly [near: Column, far: Column])[];
  /** Which rows of `to` the ORM would load. */
  readonly only?: Test;
}

/** A condition that was checked against a model, with values that its columns can hold. It is never NULL. */
export type Test =
  | boolean
  | { readonly kind: 'and' | 'or'; readonly tests: readonly Test[] }
  | { readonly kind: 'not'; readonly test: Test }
  | {
      readonly kind: 'related';
      readonly relation: Relation;
      readonly joins: readonly Join[];
      readonly test: Test;
    }
  | Chain
  | ColumnTest;

/** At most `depth` related rows follow each other, and the last passes `goal`. Only a table whose SQL we write is given one. */
export interface Chain {
  readonly kind: 'chain';
  /** The way to the first row. */
  readonly entry: readonly Join[];
  /** The way to where `entry` can be taken again. It begins with the same joins, and `only` also says which rows lead on. */
  readonly turn: readonly Join[];
  /** Whether a row may lead to several. */
  readonly isList: boolean;
  readonly goal: Test;
  /** What the row at the full depth must pass instead, if that differs. */
  readonly lastGoal?: Test;
  readonly depth: number;
  /** Set for a tree, where the row itself may pass `goal` too. Any other row, the first included, must pass this to lead on. */
  readonly ownGuard?: Test;
}

export type ColumnTest = { readonly column: Column } & (
  | { readonly kind: 'null' }
  /** The column is one of the values or, as a list, holds one. `isId`: they are ids, so few rows will. */
  | { readonly kind: 'in'; readonly values: readonly FixedValue[]; readonly isId?: boolean }
  | { readonly kind: 'lt' | 'lte' | 'gt' | 'gte'; readonly value: OrderedValue }
);

export function not(test: Test): Test {
  if (typeof test === 'boolean') return !test;
  return test.kind === 'not' ? test.test : { kind: 'not', test };
}

/** Joins tests, so that `true` and `false` only ever stand alone. */
export function group(kind: 'and' | 'or', parts: readonly Test[]): Test {
  const decisive = kind === 'or';
  if (parts.includes(decisive)) return decisive;
  // Every query is built through here, and `flatMap` takes several times as long.
  const flat: Test[] = [];
  for (const part of parts) {
    if (typeof part === 'boolean') continue;
    if (part.kind !== kind) flat.push(part);
    else for (const inner of part.tests) flat.push(inner);
  }
  const tests = decisive ? merged(flat) : flat;
  return tests.length > 1 ? { kind, tests } : (tests[0] ?? !decisive);
}

/** Alternatives for one column become one list, and those for one relation one subquery. */
function merged(alternatives: readonly Test[]): Test[] {
  const alike = new Map<unknown, Test[]>();
  for (const test of alternatives) {
    if (typeof test === 'boolean') continue;
    // Prisma takes no list of booleans.
    const isListable = test.kind === 'in' && test.column.type !== 'boolean';
    const subject = isListable ? test.column : test.kind === 'related' ? test.relation : test;
    if (!alike.get(subject)?.push(test)) alike.set(subject, [test]);
  }
  return Array.from(alike.values(), (tests) => {
    const first = tests[0] as Exclude<Test, boolean>;
    if (tests.length === 1) return first;
    if (first.kind === 'related') {
      const inner = (tests as (typeof first)[]).map(({ test }) => test);
      return { ...first, test: group('or', inner) };
    }
    if (first.kind !== 'in') return first;
    const lists = tests as (typeof first)[];
    const values = [...new Set(lists.flatMap(({ values }) => values))];
    return { ...first, values, isId: lists.every(({ isId }) => isId) };
  });
}

export function hasSubquery(test: Test): boolean {
  if (typeof test === 'boolean') return false;
  if (test.kind === 'not') return hasSubquery(test.test);
  if ('tests' in test) return test.tests.some(hasSubquery);
  return test.kind === 'related' || test.kind === 'chain';
}

/** Whether few rows will pass, since each must name the caller or another id. */
export function isNarrow(test: Test): boolean {
  if (typeof test === 'boolean') return false;
  if (test.kind === 'and') return test.tests.some(isNarrow);
  if (test.kind === 'or') return test.tests.every(isNarrow);
  if (test.kind === 'chain') return test.lastGoal === undefined && isNarrow(test.goal);
  return test.kind === 'related' ? isNarrow(test.test) : test.kind === 'in' && test.isId === true;
}
