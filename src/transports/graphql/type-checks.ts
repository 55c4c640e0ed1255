import { DenialError } from '../../core/errors/denial.js';
import {
  decideLevel,
  type LevelQuestion,
  type LevelVerdict,
  mayRead,
} from '../../core/fields/level.js';
import { andThen, attempt, type MaybePromise } from '../../core/maybe-promise.js';
import { readField } from '../../core/values.js';
import { failField } from './denial-limit.js';
import { readProperty } from './field-checks.js';
import { readInfo, readOperation } from './graphql.call.js';
import {
  countLists,
  type Judge,
  leaveOut,
  toError,
  type Verdicts,
  withRowsInStep,
} from './lists.js';
import type { Reader, Readers } from './readers.js';
import {
  type DeclaredFields,
  type Field,
  isObjectType,
  readTypeName,
  type Resolve,
  type SchemaType,
} from './schema.js';
import { listSelectedFields } from './selection.js';
import type { ServedTypes } from './served-types.js';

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
    if (field.resolve && (resource || mayBeResource.has(typeName)))
      field.resolve = withRowsInStep(field.resolve);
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
      const refuse = (verdict: LevelVerdict<unknown>): never => {
        const reason = explainDenial(verdict, resource, name);
        const denial = new DenialError(reader.caller ? 'forbidden' : 'credentials_missing', reason);
        throw this.readers.deny(path, reader, args, denial);
      };
      const checkThenResolve = (): unknown =>
        andThen(decideObject(reader, resource, args[0], question), (verdict) => {
          const [field] = verdict.fields;
          return field && mayRead(field, 0) ? resolve(...args) : refuse(verdict);
        });
      return attempt(checkThenResolve, (error) => failField(error, args));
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
    const depth = countLists(shape);
    const hide = (reader: Reader, args: unknown[]): unknown => {
      if (!shape.endsWith('!')) return null;
      const reason = `the caller may not read the ${typeName} that it gave, and the field cannot be null`;
      const denial = new DenialError('resource_not_found', reason);
      return failField(this.readers.deny(path, reader, args, denial), args);
    };
    const filter = (value: unknown, args: unknown[]): unknown => {
      const reader = this.readers.find(path, args);
      const judge: Judge = (objects) => this.judge(objects, typeName, reader, args);
      return leaveOut(value, depth, args, judge, () => hide(reader, args));
    };
    return (...args) =>
      attempt(
        () => andThen(resolve(...args), (value) => filter(value, args)),
        (error) => failField(error, args),
      );
  }

  /** Finds the objects that are not to be served. Each resource among them is decided as one level. */
  private judge(
    objects: unknown[],
    typeName: string,
    reader: Reader,
    args: unknown[],
  ): MaybePromise<Verdicts> {
    reader.forget(objects);
    const resource = this.served.resources.get(typeName);
    if (resource) return reader.judge(resource, objects, listSelectedFields(args));
    return this.judgeMembers(objects, typeName, reader, args);
  }

  /** The same, for the objects of a union or an interface. */
  private async judgeMembers(
    objects: unknown[],
    typeName: string,
    reader: Reader,
    args: unknown[],
  ): Promise<Verdicts> {
    const failed = new Map<unknown, Error>();
    const levels = new Map<string, unknown[]>();
    const sort = async (object: unknown): Promise<void> => {
      try {
        const resource = await this.findResource(object, typeName, args);
        if (!resource) return;
        if (!levels.has(resource)) levels.set(resource, []);
        levels.get(resource)?.push(object);
      } catch (error) {
        failed.set(object, toError(error));
      }
    };
    await Promise.all(objects.map(sort));
    const judged = await Promise.all(
      Array.from(levels, async ([resource, level]) =>
        reader.judge(resource, level, listSelectedFields(args)),
      ),
    );
    return (object) => [failed.get(object), ...judged.map((find) => find(object))].find(Boolean);
  }

  /** The resource of a member of a union or an interface. It finds the member as GraphQL will. */
  private async findResource(
    value: unknown,
    typeName: string,
    args: unknown[],
  ): Promise<string | undefined> {
    const { schema, resources } = this.served;
    const type = schema.getTypeMap()[typeName] as SchemaType;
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
