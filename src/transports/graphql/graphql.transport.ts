import { HttpException } from '@nestjs/common';
import { isDeepStrictEqual } from 'node:util';
import type { Call } from '../../core/call.js';
import type { Denial } from '../../core/errors/denial.js';
import { copyData } from '../../core/values.js';
import { declaredOn } from '../../nest/decorators/declaration.js';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import { GRAPHQL_KEYS } from '../../nest/internals/keys.js';
import type { AppClass, Entry, Handler, Transport } from '../../nest/transport.js';
import { countDenial } from './denial-limit.js';
import {
  findInfoIndex,
  GraphqlCall,
  hasRequest,
  listPaths,
  readInfo,
  readOperation,
} from './graphql.call.js';

export const graphqlTransport: Transport = {
  type: 'graphql',
  entries: listResolvers,
  describeHandler: ({ entries }) => ({
    takesBody: entries.some(({ method }) => method === 'mutation'),
    // The fields of one operation share its variables, and a repeat is removed for this one alone.
    prepareBody: ({ params }) => void Object.assign(params, copyData(params)),
    redactsByType: true,
    checksListItself: entries[0]?.method !== 'subscription',
  }),
  call: (context) => new GraphqlCall(context),
  stateHolder: (context) => readInfo(context.getArgs()),
  batch(context) {
    // A context that was made without us may be shared by many callers.
    const operation = readOperation(context.getArgs());
    return hasRequest(operation) ? operation : undefined;
  },
  callPath: (context) => listPaths(readInfo(context.getArgs()).path),
  decided: (context, plan) => hasPassed(context.getArgs(), plan),
  countDenial: (place, denial, { context }) =>
    countDenial(place, denial, context.getArgs(), toGraphqlError),
  note: noteDenial,
  error: toGraphqlError,
  reporting: {
    nameFallback: ({ method }) => (method === 'field' ? 'the default resolver' : undefined),
  },
};

export const ROOT_TYPES: readonly string[] = ['Query', 'Mutation', 'Subscription'];
export const REFERENCE = '__resolveReference';

/** The type that `@Resolver()` names on a class. */
export function readResolvedType(type: object): string | undefined {
  return Reflect.getMetadata(GRAPHQL_KEYS.type, type) as string | undefined;
}

/** The methods that Nest binds to the schema. In a `@Resolver('Query')` class, that is all of them. */
export function listResolvers({ type, isController, methods }: AppClass): Entry[] {
  if (isController) return [];
  return [...methods].flatMap(([handler, callback]): Entry | [] => {
    // The method names its parent type, or else its class does.
    const typed = Reflect.getMetadata(GRAPHQL_KEYS.type, callback) ? callback : type;
    const parent = readResolvedType(typed);
    if (parent === undefined) return [];
    const givenName = Reflect.getMetadata(GRAPHQL_KEYS.name, callback) as string | undefined;
    const name = givenName ?? handler;

    const isField = Boolean(Reflect.getMetadata(GRAPHQL_KEYS.isField, callback));
    const isMarkedReference = Boolean(Reflect.getMetadata(GRAPHQL_KEYS.isReference, callback));
    const isReference = isMarkedReference || (isField && name === REFERENCE);
    if (isReference) return { handler, method: 'reference', path: parent };
    const isRoot =
      ROOT_TYPES.includes(parent) && !Reflect.getMetadata(GRAPHQL_KEYS.typeIsClass, typed);
    if (isRoot) return { handler, method: parent.toLowerCase(), path: name };
    if (!isField) return [];
    const path = `${parent}.${name}`;
    return { handler, method: 'field', path, hasParent: true, implied: 'covered' };
  });
}

/** What the guards said of a call before it reached the place where they would run anyway. */
interface GuardResult {
  readonly plan: object;
  readonly operation: unknown;
  readonly parent: unknown;
  readonly params: unknown;
  readonly denial: { readonly error: unknown } | undefined;
}

/** By the `info` of the call. */
const guardResults = new WeakMap<object, GuardResult>();

/** Keeps what the guards have said of a call, so that they need not decide again when Nest runs them. */
export function keepGuardResult(
  args: unknown[],
  plan: object,
  denial?: GuardResult['denial'],
): void {
  const [parent] = args;
  const params = copyData(readArguments(args));
  guardResults.set(readInfo(args), {
    plan,
    operation: readOperation(args),
    parent,
    params,
    denial,
  });
}

/**
 * Whether the guards have passed this call already. If they have denied it, this throws their denial.
 * A pass counts only while the call is the same, since middleware may have changed the id.
 */
function hasPassed(args: unknown[], plan: object): boolean {
  const kept = guardResults.get(readInfo(args));
  if (kept?.plan !== plan || kept.operation !== readOperation(args)) return false;
  if (kept.denial) throw kept.denial.error;
  return kept.parent === args[0] && isDeepStrictEqual(kept.params, readArguments(args));
}

/** A field's arguments as a plain object. GraphQL makes them with no prototype. */
function readArguments(args: unknown[]): object {
  return findInfoIndex(args) === 3 ? { ...(args[1] as object) } : {};
}

/** By operation, the denials of its nested fields that have a line in the log. */
const logged = new WeakMap<object, Set<string>>();

/**
 * Gives what the log adds to a denial's reason, or `false` if it is to have no line. A nested field
 * is denied once for each item of a list, and is logged once for its operation.
 */
export function noteDenial(
  endpoint: Handler | undefined,
  { code }: Pick<Denial, 'code'>,
  { context }: Call,
): string | false {
  const args = context.getArgs<unknown[]>();
  const { path, parentType, fieldName } = readInfo(args);
  if (!path.prev) return '';
  const operation = readOperation(args);
  if (operation && hasRequest(operation)) {
    const seen = logged.get(operation) ?? new Set();
    const key = `${parentType.name}.${fieldName} ${endpoint?.type.name ?? ''} ${code}`;
    if (seen.has(key)) return false;
    logged.set(operation, seen.add(key));
  }
  return endpoint ? noteClassDeclaration(endpoint) : '';
}

/** Names the class from which a field has its rule. Such a denial is a surprise under a public query of another class. */
function noteClassDeclaration({ type, handler }: Handler): string {
  const chain = listPrototypes(type);
  if (chain.some((prototype) => declaredOn(prototype, handler).length > 0)) return '';
  const declaring = chain.find((prototype) => declaredOn(prototype).length > 0);
  if (!declaring) return '';
  const decorators = declaredOn(declaring).map(({ decorator }) => `@${decorator}()`);
  return `. The field has ${decorators.join(' ')} from the class ${declaring.constructor.name}: declare on the method to change that`;
}

const CODES: Record<Denial['status'], string> = {
  400: 'BAD_USER_INPUT',
  401: 'UNAUTHENTICATED',
  403: 'FORBIDDEN',
  404: 'NOT_FOUND',
  500: 'INTERNAL_SERVER_ERROR',
  503: 'SERVICE_UNAVAILABLE',
};

/** `IntrinsicException` since Nest 11, and `Error` before. */
const Intrinsic = Object.getPrototypeOf(HttpException) as new (message: string) => Error;

/**
 * Makes the error of a denial. GraphQL takes `extensions` from any error. Nest logs each as a crash,
 * but for an intrinsic one (in Nest 10, an `HttpException`); and Nest 12's Apollo driver would
 * replace an `HttpException`'s code.
 */
function toGraphqlError({ message, status, code, fields }: Omit<Denial, 'transport'>): Error {
  const error =
    Intrinsic.name === 'Error' ? new HttpException(message, status) : new Intrinsic(message);
  return Object.assign(error, {
    extensions: { code: CODES[status], authzCode: code, ...(fields && { fields }) },
  });
}
