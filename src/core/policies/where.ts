import { AuthzConfigurationError } from '../errors/configuration.js';
import type { Condition } from '../rules/condition.js';
import type { Evaluation } from '../rules/context.js';
import type { Rule } from '../rules/rule.js';
import { filterBy } from './decide-lists.js';
import type { ResourceType } from './resource-type.js';

/**
 * What `@Where()` gives: the rows that the caller may reach under the endpoint's `@CanList`.
 *
 * @example
 * list(\@Where() where: WhereOf<PostPolicy>) { return this.posts.find({ where: where({ topic }) }); }
 */
export interface ListFilter<Filter = unknown, Own = never> {
  /** The filter of the policy's source, joined to your own so that neither can widen the other. */
  (own?: Own): Filter;
  /** For `toMongoose`, or an adapter of your own. */
  readonly condition: Condition;
  /** For a list in memory. */
  filter<Item>(items: Iterable<Item>): Promise<Item[]>;
}

/** The type of a `@Where()` parameter, by the source of a policy class. */
export type WhereOf<Policy> = Policy extends {
  source(): { filter(condition: Condition, own?: infer Own): infer Filter };
}
  ? ListFilter<Filter, Own>
  : ListFilter;

/** The list of one call. It knows whether the handler has used it. */
export class CallList {
  wasUsed = false;
  readonly where: ListFilter<unknown, unknown>;

  constructor(rule: Rule, evaluation: Evaluation, type: ResourceType, rows: Condition | string) {
    const refuse = (problem: string): never => {
      throw new AuthzConfigurationError([`${evaluation.place}: ${problem}`]);
    };
    const condition = (): Condition => (typeof rows === 'string' ? refuse(rows) : rows);
    const using = <Result>(result: Result): Result => {
      this.wasUsed = true;
      return result;
    };
    const where = (own?: unknown): unknown => {
      const source =
        type.source ??
        refuse(
          `where() needs a source() in the policy of '${type.name}'. Use where.condition or where.filter().`,
        );
      return using(source.filter(condition(), own as never));
    };
    const filter = async <Item>(items: Iterable<Item>): Promise<Item[]> =>
      using(await filterBy(rule, evaluation, type, [...items]));
    this.where = Object.defineProperties(where, {
      condition: { get: () => using(condition()) },
      filter: { value: filter },
    }) as ListFilter<unknown, unknown>;
  }
}
