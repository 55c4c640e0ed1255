import { DenialError } from '../../core/errors/denial.js';
import {
  decideLevel,
  type LevelQuestion,
  type LevelVerdict,
  mayRead,
} from '../../core/fields/level.js';
import { andThen, attempt, type MaybePromise } from '../../core/maybe-promise.js';
import { readField } from '../../core/values.js';
import { readProperty } from './field-checks.js';
import { infoOf, operationOf } from './graphql.call.js';
import type { Reader, Readers } from './readers.js';
import { type Claims, type Field, nameOf, type Resolve, type SchemaType } from './schema.js';
import type { ServedTypes } from './served-types.js';

/** Stands for an object that the caller may not read. */
const HIDDEN = Symbol('hidden');

const OBJECT_ALONE: LevelQuestion = { objects: 'readable', fields: 'none' };

/**
 * Holds the types that have `@Serves` to their policy. Each of their fields tests its object, which
 * alone keeps the data in. The fields that give such objects also leave out those that fail.
 */
export class TypeChecks {
  constructor(
    private readonly served: ServedTypes,
    private readonly claimed: Claims,
    private readonly readers: Readers,
  ) {}

  guardField(type: SchemaType, name: string, field: Field, isRoot: boolean): void {
    if (!('isTypeOf' in type)) return;
    const { resources, holding, leading } = this.served;
    const path = `${type.name}.${name}`;
    const given = nameOf(field.type);
    if (leading.has(given) && (isRoot || this.claimed.has(path))) {
      const slot = type === this.served.schema.getSubscriptionType() ? 'subscribe' : 'resolve';
      field[slot] = this.entering(path, field[slot], isRoot);
    }
    if (holding.has(given))
      field.resolve = this.sifting(path, field.resolve, given, String(field.type));
    const resource = resources.get(type.name);
    if (resource) field.resolve = this.closing(path, field.resolve, resource, name);
  }

  guardReference({ name }: SchemaType, resolve: Resolve): Resolve {
    const { holding, leading } = this.served;
    const entering = leading.has(name) ? this.entering(name, resolve, true) : resolve;
    return holding.has(name) ? this.sifting(name, entering, name, name) : entering;
  }

  private entering(path: string, resolve: Resolve = readProperty, isRoot: boolean): Resolve {
    return (...args) =>
      andThen(resolve(...args), (value) => {
        this.readers.enter(path, args, isRoot);
        return value;
      });
  }

  private closing(
    path: string,
    resolve: Resolve = readProperty,
    resource: string,
    name: string,
  ): Resolve {
    const question: LevelQuestion = { objects: 'readable', fields: { only: name } };
    return (...args) => {
      const reader = this.readers.at(path, args);
      const deciding = attempt(
        () => decideObject(reader, resource, args[0], question),
        // Thrown at once, it would make GraphQL drop the pending items of a list.
        (error) => Promise.reject(error as Error),
      );
      return andThen(deciding, (verdict) => {
        const [field] = verdict.fields;
        if (field && mayRead(field, 0)) return resolve(...args);
        const reason = explainDenial(verdict, resource, name);
        const denial = new DenialError(reader.caller ? 'forbidden' : 'credentials_missing', reason);
        return Promise.resolve().then(() => {
          throw this.readers.deny(path, reader, args, denial);
        });
      });
    };
  }

  /** @param shape Such as `[Post!]!`. */
  private sifting(
    path: string,
    resolve: Resolve = readProperty,
    given: string,
    shape: string,
  ): Resolve {
    const lists = shape.lastIndexOf('[') + 1;
    return async (...args) => {
      const value = await resolve(...args);
      const reader = this.readers.at(path, args);
      const sift = async (one: unknown, depth: number): Promise<unknown> => {
        if (one === null || one === undefined || one instanceof Error) return one;
        if (depth === 0) {
          const resource = await this.resourceOf(one, given, args);
          reader.forget(one);
          if (!resource) return one;
          const { served } = await decideObject(reader, resource, one, OBJECT_ALONE);
          return served.length > 0 ? one : HIDDEN;
        }
        if (typeof one !== 'object' || !(Symbol.iterator in one)) return one;
        // GraphQL reports an item that is an error in its place, as it does one that rejects.
        const items = Array.from(one as Iterable<unknown>, (item) =>
          Promise.resolve(item)
            .then((settled) => sift(settled, depth - 1))
            .catch((error: unknown) =>
              error instanceof Error ? error : new Error('An item failed', { cause: error }),
            ),
        );
        return (await Promise.all(items)).filter((item) => item !== HIDDEN);
      };
      const sifted = await sift(value, lists);
      if (sifted !== HIDDEN) return sifted;
      if (!shape.endsWith('!')) return null;
      const reason = `the caller may not read the ${given} that it gave, and the field cannot be null`;
      throw this.readers.deny(path, reader, args, new DenialError('resource_not_found', reason));
    };
  }

  /** It finds the member of a union or an interface as GraphQL will. */
  private async resourceOf(
    value: unknown,
    given: string,
    args: unknown[],
  ): Promise<string | undefined> {
    const { schema, resources } = this.served;
    const type = schema.getTypeMap()[given] as SchemaType;
    if (!('resolveType' in type)) return resources.get(given);
    const [context, info] = [operationOf(args), infoOf(args)];
    const named = type.resolveType
      ? await type.resolveType(value, context, info, type)
      : readField(value, '__typename');
    if (named)
      return resources.get(String(typeof named === 'string' ? named : readField(named, 'name')));
    for (const member of schema.getPossibleTypes(type))
      if (await member.isTypeOf?.(value, context, info)) return resources.get(member.name);
    return undefined;
  }
}

/** Asks about one object, as a level of its own. The reader joins the levels of a list into one query. */
function decideObject(
  reader: Reader,
  resource: string,
  object: unknown,
  question: LevelQuestion,
): MaybePromise<LevelVerdict<unknown>> {
  return andThen(reader.findType(resource), (type) =>
    decideLevel(reader, type, [{ object }], question),
  );
}

/** Says for the log why a field may not be read. */
function explainDenial(verdict: LevelVerdict<unknown>, resource: string, field: string): string {
  if (verdict.isUnlisted) return `fields.read of '${resource}' does not list '${field}'`;
  if (verdict.served.length === 0)
    return `the ${resource} fails its tenant test or its read action`;
  return `the ${resource} fails the rule of '${field}' in fields.read`;
}
