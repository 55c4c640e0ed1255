import type { AppClass, Entry } from '../../nest/transport.js';

// The metadata keys of @nestjs/graphql, the same for Nest 10, 11 and 12.
const TYPE = 'graphql:resolver_type';
const NAME = 'graphql:resolver_name';
const IS_FIELD = 'graphql:resolve_property';
const IS_REFERENCE = 'graphql:resolve_reference';
/** Since Nest 12: the type was given as a class, so it is no root type, whatever its name. */
const TYPE_IS_CLASS = 'graphql:resolver_type_reference';

export const ROOT_TYPES: readonly string[] = ['Query', 'Mutation', 'Subscription'];
export const REFERENCE = '__resolveReference';

/** The type that `@Resolver()` names on a class. */
export function typeResolvedBy(type: object): string | undefined {
  return Reflect.getMetadata(TYPE, type) as string | undefined;
}

/** The methods that Nest binds to the schema. In a `@Resolver('Query')` class, that is all of them. */
export function resolversOf({ type, isController, methods }: AppClass): Entry[] {
  if (isController) return [];
  return [...methods].flatMap(([handler, callback]): Entry | [] => {
    const typed = Reflect.getMetadata(TYPE, callback) ? callback : type;
    const parent = Reflect.getMetadata(TYPE, typed) as string | undefined;
    if (parent === undefined) return [];
    const name = (Reflect.getMetadata(NAME, callback) as string | undefined) ?? handler;
    const isField = Boolean(Reflect.getMetadata(IS_FIELD, callback));

    if (Reflect.getMetadata(IS_REFERENCE, callback) || (isField && name === REFERENCE))
      return { handler, method: 'reference', path: parent };
    if (ROOT_TYPES.includes(parent) && !Reflect.getMetadata(TYPE_IS_CLASS, typed))
      return { handler, method: parent.toLowerCase(), path: name };
    return isField
      ? { handler, method: 'field', path: `${parent}.${name}`, hasParent: true, implied: 'covered' }
      : [];
  });
}
