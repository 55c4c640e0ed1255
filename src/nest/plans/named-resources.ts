import type { Call } from '../../core/call.js';
import { listKnown } from '../../core/errors/configuration.js';
import type { RelationOptions, ResourceRule } from '../../core/rules/rule.js';
import type { Entry } from '../transport.js';

/** One object that an endpoint may load. A call loads it at most once. */
export interface NamedResource {
  readonly index: number;
  readonly resource: string;
  readonly locator: Locator;
  /** As the rule gives it, where this stands for many objects. The locator then finds their list. */
  readonly ids?: RelationOptions['ids'];
}

/** The objects that an endpoint's rule and its `@Resource` parameters name. */
export class NamedResources {
  readonly all: NamedResource[] = [];
  /** Those that the handler takes. */
  readonly injected: NamedResource[] = [];
  readonly problems: string[] = [];
  private readonly byRule = new Map<ResourceRule, NamedResource>();
  /** The resources that are loaded by `:id` for want of a parameter with their name. */
  readonly guessed = new Set<string>();

  constructor(
    relations: readonly ResourceRule[],
    injected: readonly (string | undefined)[],
    private readonly entries: readonly Entry[],
    private readonly locateList?: (name: string) => Locator,
  ) {
    for (const rule of relations) this.byRule.set(rule, this.add(rule.resource, rule));
    for (const name of injected) {
      if (name !== undefined && this.called(name).length === 0) this.add(name, {});
    }
    for (const name of injected) this.inject(name);
    if (this.guessed.size > 1) {
      this.problems.push(
        `${[...this.guessed].map((name) => `'${name}'`).join(' and ')} would both be loaded by 'id'. ` +
          `Say where each id is: relation(resource, ..., { id: 'name' }).`,
      );
    }
  }

  of(rule: ResourceRule): NamedResource {
    return this.byRule.get(rule) as NamedResource;
  }

  /** Those of one name; with no name, all of them. */
  called(resource: string | undefined): readonly NamedResource[] {
    return resource === undefined ? this.all : this.all.filter((one) => one.resource === resource);
  }

  private add(resource: string, options: RelationOptions): NamedResource {
    if (options.ids !== undefined) return this.addList(resource, options.ids);
    const locator = locate(resource, options, this.entries, (problem) =>
      this.problems.push(problem),
    );
    if (options.id === undefined && isSameLocator(locator, ['id'])) this.guessed.add(resource);
    const same = this.called(resource).find(
      (one) => !one.ids && isSameLocator(one.locator, locator),
    );
    const one = same ?? { index: this.all.length, resource, locator };
    if (!same) this.all.push(one);
    return one;
  }

  private addList(resource: string, ids: NonNullable<RelationOptions['ids']>): NamedResource {
    const same = this.called(resource).find((one) => one.ids === ids);
    if (same) return same;
    const locator = typeof ids === 'function' ? ids : (this.locateList?.(ids) ?? []);
    const one = { index: this.all.length, resource, locator, ids };
    this.all.push(one);
    return one;
  }

  private inject(name: string | undefined): void {
    const [one, another] = this.called(name);
    if (one && !another) this.injected.push(one);
    else if (name === undefined)
      this.problems.push(
        `@Resource() cannot tell which resource is meant. Name it: @Resource('post').`,
      );
    else
      this.problems.push(
        `@Resource('${name}') is ambiguous: the rule finds '${name}' by several ids. Load it in the handler.`,
      );
  }
}

/** Shared by the many endpoints that name no object. */
export const NO_RESOURCES = new NamedResources([], [], []);

/**
 * Where an endpoint finds a resource: on the parent, by a function, or in a parameter. There are
 * several parameters only on transports where start-up cannot see which of them a call will have.
 */
export type Locator = 'parent' | ((call: Call) => unknown) | readonly string[];

/** Chooses a locator at start-up. It never looks at query or body: the object checked must be the object used. */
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
  if (!entries.some(({ parameters }) => parameters)) return [...listIdFields(resource), 'id'];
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

/** The fields of a message that hold the id of this resource, and of no other. */
export function listIdFields(resource: string): string[] {
  const snake = resource
    .replace(/(?<=.)[A-Z]/g, '_$&')
    .replaceAll('-', '_')
    .toLowerCase();
  return [`${resource}Id`, `${resource}ID`, `${snake}_id`];
}

/** The parameter of a route that surely holds the id of a resource: `:teamId`, `:team`, or the `:id` of `teams/:id`. */
export function findParameterNaming(resource: string, entry: Entry): string | undefined {
  const others = entry.parameters?.filter((name) => name !== 'id') ?? [];
  const byName = parameterFor(resource, others);
  if (byName !== undefined) return byName;
  const hasId = entry.parameters?.includes('id') === true;
  return hasId && standsUnder(resource, 'id', entry) ? 'id' : undefined;
}

/** Whether the segment before a parameter is the resource's name or its plural, as in `categories/:id`. */
export function standsUnder(resource: string, parameter: string, { path }: Entry): boolean {
  const segments = path.replace(/[{}]/g, '').split('/');
  const at = segments.findIndex((segment) => /^:([\w$]+)/.exec(segment)?.[1] === parameter);
  const name = plain(resource);
  const spellings = [name, `${name}s`, `${name}es`, name.replace(/y$/, 'ies')];
  return spellings.includes(plain(segments[at - 1] ?? ''));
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

/** A name without what its spellings differ in. */
export function plain(name: string): string {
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
