import type { RelationOptions, ResourceRule } from '../../core/rules/rule.js';
import type { Entry } from '../transport.js';
import { isSameLocator, locate, type Locator } from './locate.js';

/** One object that an endpoint may load. A call loads it at most once. */
export interface NamedResource {
  readonly index: number;
  readonly resource: string;
  readonly locator: Locator;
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
    const locator = locate(resource, options, this.entries, (problem) =>
      this.problems.push(problem),
    );
    if (options.id === undefined && isSameLocator(locator, ['id'])) this.guessed.add(resource);
    const same = this.called(resource).find((one) => isSameLocator(one.locator, locator));
    const one = same ?? { index: this.all.length, resource, locator };
    if (!same) this.all.push(one);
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
