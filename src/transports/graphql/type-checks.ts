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
import { readInfo, readOperation } from './graphql.call.js';
import type { Reader, Readers } from './readers.js';
import {
  type DeclaredFields,
  type Field,
  isObjectType,
  isUnionOrInterface,
  readTypeName,
  type Resolve,
  type SchemaType,
} from './schema.js';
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
    private readonly declared: DeclaredFields,
    private readonly readers: Readers,
  ) {}

  guardField(type: SchemaType, name: string, field: Field, isRoot: boolean): void {
    if (!isObjectType(type)) return;
    const { resources, mayBeResource, leadingToResource } = this.served;
    const path = `${type.name}.${name}`;
    const typeName = readTypeName(field.type);
    const isEndpoint = isRoot || this.declared.has(path);
    if (isEndpoint && leadingToResource.has(typeName)) {
      const slot = type === this.served.schema.getSubscriptionType() ? 'subscribe' : 'resolve';
      field[slot] = this.withNewReader(path, field[slot], isRoot);
    }
    if (mayBeResource.has(typeName))
      field.resolve = this.withoutUnreadable(path, field.resolve, typeName, String(field.type));
    const resource = resources.get(type.name);
    if (resource) field.resolve = this.withFieldCheck(path, field.resolve, resource, name);
  }

  guardReference({ name }: SchemaType, resolve: Resolve): Resolve {
    const { mayBeResource, leadingToResource } = this.served;
    let guarded = resolve;
    if (leadingToResource.has(name)) guarded = this.withNewReader(name, guarded, true);
    if (mayBeResource.has(name)) guarded = this.withoutUnreadable(name, guarded, name, name);
    return guarded;
  }

  /** Once an endpoint has answered, the objects below it are served for its caller. */
  private withNewReader(path: string, resolve: Resolve = readProperty, isRoot: boolean): Resolve {
    return (...args) =>
      andThen(resolve(...args), (value) => {
        this.readers.enter(path, args, isRoot);
        return value;
      });
  }

  /** Resolves a field only if the caller may read it in its object. */
  private withFieldCheck(
    path: string,
    resolve: Resolve = readProperty,
    resource: string,
    name: string,
  ): Resolve {
    const question: LevelQuestion = { objects: 'readable', fields: { only: name } };
    return (...args) => {
      const reader = this.readers.find(path, args);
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

  /**
   * Leaves out of a field's value the objects that the caller may not read. One that stands alone becomes `null`.
   *
   * @param shape Such as `[Post!]!`.
   */
  private withoutUnreadable(
    path: string,
    resolve: Resolve = readProperty,
    typeName: string,
    shape: string,
  ): Resolve {
    const listDepth = shape.lastIndexOf('[') + 1;
    return async (...args) => {
      const value = await resolve(...args);
      const reader = this.readers.find(path, args);
      const filter = async (one: unknown, depth: number): Promise<unknown> => {
        if (one === null || one === undefined || one instanceof Error) return one;
        if (depth === 0) {
          const resource = await this.findResource(one, typeName, args);
          reader.forget(one);
          if (!resource) return one;
          const { served } = await decideObject(reader, resource, one, OBJECT_ALONE);
          return served.length > 0 ? one : HIDDEN;
        }
        if (typeof one !== 'object' || !(Symbol.iterator in one)) return one;
        // GraphQL reports an item that is an error in its place, as it does one that rejects.
        const items = Array.from(one as Iterable<unknown>, (item) =>
          Promise.resolve(item)
            .then((resolved) => filter(resolved, depth - 1))
            .catch((error: unknown) =>
              error instanceof Error ? error : new Error('An item failed', { cause: error }),
            ),
        );
        return (await Promise.all(items)).filter((item) => item !== HIDDEN);
      };
      const filtered = await filter(value, listDepth);
      if (filtered !== HIDDEN) return filtered;
      if (!shape.endsWith('!')) return null;
      const reason = `the caller may not read the ${typeName} that it gave, and the field cannot be null`;
      throw this.readers.deny(path, reader, args, new DenialError('resource_not_found', reason));
    };
  }

  /** The resource of a value's type. It finds the member of a union or an interface as GraphQL will. */
  private async findResource(
    value: unknown,
    typeName: string,
    args: unknown[],
  ): Promise<string | undefined> {
    const { schema, resources } = this.served;
    const type = schema.getTypeMap()[typeName] as SchemaType;
    if (!isUnionOrInterface(type)) return resources.get(typeName);
    const [context, info] = [readOperation(args), readInfo(args)];
    const named = type.resolveType
      ? await type.resolveType(value, context, info, type)
      : readField(value, '__typename');
    if (named) {
      const name = typeof named === 'string' ? named : readField(named, 'name');
      return resources.get(String(name));
    }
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
