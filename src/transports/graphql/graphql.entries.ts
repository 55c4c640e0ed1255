import { GRAPHQL_KEYS } from '../../nest/internals/keys.js';
import type { AppClass, Entry } from '../../nest/transport.js';

export const ROOT_TYPES: readonly string[] = ['Query', 'Mutation', 'Subscription'];
export const REFERENCE = '__resolveReference';

/** The type that `@Resolver()` names on a class. */
export function typeResolvedBy(type: object): string | undefined {
  return Reflect.getMetadata(GRAPHQL_KEYS.type, type) as string | undefined;
}

/** The methods that Nest binds to the schema. In a `@Resolver('Query')` class, that is all of them. */
export function resolversOf({ type, isController, methods }: AppClass): Entry[] {
  if (isController) return [];
  return [...methods].flatMap(([handler, callback]): Entry | [] => {
    const typed = Reflect.getMetadata(GRAPHQL_KEYS.type, callback) ? callback : type;
    const parent = Reflect.getMetadata(GRAPHQL_KEYS.type, typed) as string | undefined;
    if (parent === undefined) return [];
    const name =
      (Reflect.getMetadata(GRAPHQL_KEYS.name, callback) as string | undefined) ?? handler;
    const isField = Boolean(Reflect.getMetadata(GRAPHQL_KEYS.isField, callback));

    if (Reflect.getMetadata(GRAPHQL_KEYS.isReference, callback) || (isField && name === REFERENCE))
      return { handler, method: 'reference', path: parent };
    if (ROOT_TYPES.includes(parent) && !Reflect.getMetadata(GRAPHQL_KEYS.typeIsClass, typed))
      return { handler, method: parent.toLowerCase(), path: name };
    return isField
      ? { handler, method: 'field', path: `${parent}.${name}`, hasParent: true, implied: 'covered' }
      : [];
  });
}
