import { AuthzConfigurationError } from '../errors/configuration.error.js';
import type { Condition, FieldCondition } from '../rules/condition.js';

/** Throws for a field that no query can compare exactly, and says why. */
export type Refuse = (why: string) => never;

/** How one ORM writes a filter. */
interface Writer<Filter> {
  /** The adapter's name, for errors. */
  readonly name: string;
  /** All rows or no rows. Neither may be an empty filter, which ORMs drop or read as all rows. */
  constant(holds: boolean): Filter;
  group(kind: 'and' | 'or', parts: Filter[]): Filter;
  /** `undefined` if no row can match. */
  field(condition: FieldCondition, refuse: Refuse): Filter | undefined;
}

export function translate<Filter>(
  condition: Condition | undefined,
  writer: Writer<Filter>,
): Filter {
  switch (condition?.kind) {
    case 'all':
    case 'none':
      return writer.constant(condition.kind === 'all');
    case 'and':
    case 'or': {
      const parts = condition.conditions.map((part) => translate(part, writer));
      return parts.length > 0 ? writer.group(condition.kind, parts) : writer.constant(false);
    }
    case 'id':
    case 'value': {
      const refuse: Refuse = (why) =>
        fail(writer.name, `no query can express '${condition.path.join('.')}': ${why}`);
      return writer.field(condition, refuse) ?? writer.constant(false);
    }
    default:
      return fail(writer.name, 'expected the result of authz.where(). Is an await missing?');
  }
}

export function fail(adapter: string, problem: string): never {
  throw new AuthzConfigurationError([`${adapter}: ${problem}`]);
}

/** Why a path cannot go on at `name`, which is neither its last column nor a relation on the way. */
export function deadEnd(owner: string, name: string, found?: 'column' | 'relation'): string {
  if (found === 'column') return `'${name}' is a column, and a path cannot lead into one.`;
  if (found === 'relation') return `'${name}' is not a column. Name one, as in '${name}.id'.`;
  return `${owner} has no column or relation '${name}'.`;
}
