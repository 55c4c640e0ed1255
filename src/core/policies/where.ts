import { AuthzConfigurationError } from '../errors/configuration.js';
import { type Condition, join } from '../rules/condition.js';
import type { Evaluation } from '../rules/context.js';
import type { Rule } from '../rules/rule.js';
import { filterBy, meetEach } from './decide-lists.js';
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

  /** @param children The rows that belong to the parents that the call names. */
  constructor(
    rule: Rule,
    evaluation: Evaluation,
    type: ResourceType,
    rows: Condition | string,
    children: Condition,
  ) {
    const refuse = (problem: string): never => {
      throw new AuthzConfigurationError([`${evaluation.place}: ${problem}`]);
    };
    const condition = (): Condition =>
      typeof rows === 'string' ? refuse(rows) : join('and', [children, rows]);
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
    const filter = async <Item>(items: Iterable<Item>): Promise<Item[]> => {
      const allowed = await filterBy(rule, evaluation, type, [...items]);
      const belong = await meetEach(children, type, allowed);
      return using(allowed.filter((_item, index) => belong[index]));
    };
    this.where = Object.defineProperties(where, {
      condition: { get: () => using(condition()) },
      filter: { value: filter },
    }) as ListFilter<unknown, unknown>;
  }
}
