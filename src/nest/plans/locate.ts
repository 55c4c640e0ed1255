import type { Call } from '../../core/call.js';
import { listKnown } from '../../core/errors/configuration.js';
import { DenialError } from '../../core/errors/denial.js';
import type { RelationOptions } from '../../core/rules/rule.js';
import { readField, toText } from '../../core/values.js';
import type { Entry } from '../transport.js';

/**
 * Where an endpoint finds a resource: on the parent, by a function, or in a parameter. There are
 * several parameters only on transports where start-up cannot see which of them a call will have.
 */
export type Locator = 'parent' | ((call: Call) => unknown) | readonly string[];

/** Settles a locator at start-up. It never looks at query or body: the object checked must be the object used. */
export function locate(
  resource: string,
  { id, parent }: RelationOptions,
  entries: readonly Entry[],
  report: (problem: string) => void,
): Locator {
  if (parent) {
    if (!entries.every(({ hasParent }) => hasParent)) {
      report(
        `{ parent: true } on '${resource}' works only in a GraphQL field resolver. Remove it.`,
      );
    }
    return 'parent';
  }
  if (typeof id === 'function') return id;
  if (id !== undefined) {
    parameterProblems(id, entries).forEach(report);
    return [id];
  }

  const byName = `${resource}Id`;
  if (!entries.some(({ parameters }) => parameters)) {
    const snake = resource
      .replace(/(?<=.)[A-Z]/g, '_$&')
      .replaceAll('-', '_')
      .toLowerCase();
    return [byName, `${resource}ID`, `${snake}_id`, 'id'];
  }
  const [name, ...others] = entries.map(({ parameters = [] }) =>
    parameterFor(resource, parameters),
  );
  if (name === undefined || others.some((other) => other !== name)) {
    report(
      `cannot tell the id of '${resource}' from ${entries.map(({ path }) => path).join(' and ')}. Name the ` +
        `parameter :${byName}, or say where it is: relation('${resource}', ..., { id: 'slug' }).`,
    );
  }
  return [name ?? 'id'];
}

/** `teamId`, `team_id`, `teamID` or `team`; else a last `id`. */
function parameterFor(resource: string, parameters: readonly string[]): string | undefined {
  const spelt = (name: string): string | undefined =>
    parameters.find((one) => plain(one) === plain(name));
  if (parameters.includes(`${resource}Id`)) return `${resource}Id`;
  return (
    spelt(`${resource}Id`) ?? spelt(resource) ?? (parameters.at(-1) === 'id' ? 'id' : undefined)
  );
}

/** The routes with several parameters where nothing says that `:id` is this resource's, as `boards/:id` would. */
export function guessedIn(resource: string, entries: readonly Entry[]): Entry[] {
  // `category` begins `categories`, and `blogPost` may be served as `posts` or `my-posts`.
  const lastWord = (name: string): string => name.split(/(?=[A-Z])|[-_]/).at(-1) ?? name;
  const begins = (segment: string, name: string): boolean =>
    plain(segment).startsWith(plain(name).replace(/(?<=..)(y|fe?|s)$/, ''));
  return entries.filter(({ path, parameters = [] }) => {
    const before = /([^/]*)\/:id\b(?!.*\/:id\b)/.exec(path)?.[1] ?? '';
    const isWhole = begins(before, resource) && lastWord(before) === before;
    const isTied =
      !before.startsWith(':') && (isWhole || begins(lastWord(before), lastWord(resource)));
    return parameters.length > 1 && !isTied;
  });
}

function plain(name: string): string {
  return name.replace(/[-_]/g, '').toLowerCase();
}

export function parameterProblems(name: string, entries: readonly Entry[]): string[] {
  return entries.flatMap(({ path, parameters }) =>
    parameters && !parameters.includes(name)
      ? `${path} has no parameter '${name}'. ${listKnown(parameters)}`
      : [],
  );
}

export function isSameLocator(a: Locator, b: Locator): boolean {
  return typeof a === 'object' && typeof b === 'object' ? a.join() === b.join() : a === b;
}

/** The id that a call gives. Two candidates that differ are refused: the handler might use the other. */
export function idIn(call: Call, resource: string, locator: Exclude<Locator, 'parent'>): string {
  const id = typeof locator === 'function' ? idOf(locator(call)) : sameIdIn(call.params, locator);
  if (id === undefined && typeof locator === 'function' && isMultipart(call)) {
    const message = `The id of '${resource}' was not found. A multipart body is read only after access is checked, so send the id in the path or the query string.`;
    throw new DenialError('resource_id_invalid', message, message);
  }
  if (id === undefined) {
    throw new DenialError(
      'resource_id_invalid',
      `the id of '${resource}' is missing, ambiguous, or not a string or number`,
    );
  }
  return id;
}

function sameIdIn(params: unknown, names: readonly string[]): string | undefined {
  let id: string | undefined;
  for (const name of names) {
    const value = readField(params, name);
    if (value === undefined) continue;
    const one = idOf(value);
    if (one === undefined || one !== (id ??= one)) return undefined;
  }
  return id;
}

function idOf(value: unknown): string | undefined {
  return typeof value === 'object' ? undefined : toText(value);
}

function isMultipart(call: Call): boolean {
  return /^multipart\//i.test(call.header('content-type') ?? '');
}
