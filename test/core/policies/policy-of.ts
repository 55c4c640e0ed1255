import type { Type } from '@nestjs/common';
import { Policy, RelationsOf, type Source, type SourceField } from 'nestjs-authz';

function classOf(name: string, members: object, mark: ClassDecorator): Type {
  class Members {
    constructor() {
      Object.assign(this, members);
    }
  }
  mark(Object.defineProperty(Members, 'name', { value: name }));
  return Members;
}

const capitalized = (name: string) => name[0]!.toUpperCase() + name.slice(1);

/** `policyOf('post', { actions })` is a class `PostPolicy` with these members. */
export function policyOf(resource: string, members: object): Type {
  return classOf(`${capitalized(resource)}Policy`, members, Policy(resource));
}

export function resolverOf(resource: string, members: object): Type {
  return classOf(`${capitalized(resource)}Relations`, members, RelationsOf(resource));
}

export const COLUMN: SourceField = { kind: 'column' };
export const RELATION: SourceField = { kind: 'relation' };
export const keyOf = (relation: string, field = 'id'): SourceField => ({
  kind: 'column',
  references: { relation, field },
});

/** The `source` member for rows in memory. `schema` has the fields by their path, and `''` is the row's own. */
export function sourceOf(
  schema: Record<string, Record<string, SourceField>>,
  rows: Record<string, unknown>[] = [],
  more: Partial<Source> = {},
): () => Source {
  return () => ({
    primaryKey: 'id',
    load: async (id, field = 'slug') => rows.find((row) => String(row[field]) === id),
    matching: async (objects) => objects.map(() => false),
    filter: (condition, own) => ({ condition, own }),
    fields(path) {
      const fields = schema[path.join('.')];
      return fields && new Map(Object.entries(fields));
    },
    ...more,
  });
}
