import { AuthzConfigurationError } from '../errors/configuration.js';
import { type DenialError, FieldForbiddenError, MAX_NAME_LENGTH } from '../errors/denial.js';
import { isPending } from '../maybe-promise.js';
import { type Condition, join } from '../rules/condition.js';
import type { Evaluation } from '../rules/context.js';
import type { WithNames } from '../rules/rule-names.js';
import type { Rule } from '../rules/rule.js';
import { toCondition } from '../rules/verdict.js';
import { filterBy, meetEach } from './decide-lists.js';
import { evaluateForRows } from './decide.js';
import type { ResourceType } from './resource-type.js';
import type { Source } from './source.js';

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
  /**
   * The same filter, without the rows in which the caller may not read these fields. Use it to sort,
   * search or sum by them. A name that is not in `fields.read` is 403, so it may come from the caller.
   */
  reading(...fields: string[]): ListFilter<Filter, Own>;
}

/** The type of a `@Where()` parameter, by the source of a policy class. */
export type WhereOf<Policy> = WithNames<FilterBySource<Policy>, Policy>;

type FilterBySource<Policy> = Policy extends {
  source(): { filter(condition: Condition, own?: infer Own): infer Filter };
}
  ? ListFilter<Filter, Own>
  : ListFilter;

/** The rule of a field that `reading` was given. */
interface FieldRule {
  readonly rule: Rule;
  /** The rows that pass it, or why no query can say. */
  toRows(): Condition | string;
}

/** What `@CanList` has found for one call. */
interface ListParts {
  readonly rule: Rule;
  readonly evaluation: Evaluation;
  readonly type: ResourceType;
  /** The rows that pass the rule, or why no query can say. */
  readonly rows: Condition | string;
  /** The rows that belong to the parents that the call names. */
  readonly children: Condition;
  /** Records a denial, and gives the exception for the handler to throw. */
  deny(denial: DenialError): Error;
}

/** The list of one call. It knows whether the handler has used it. */
export class CallList {
  wasUsed = false;
  readonly where: ListFilter<unknown, unknown>;
  /** The rows that pass the rule and belong to the parents, or why no query can say. */
  private rows: Condition | string;
  /** What the last `where.filter()` got, and what passed the list's rule and parents, so that the answer need not test those again. */
  lastFilter: { readonly items: readonly unknown[]; readonly passed: Set<unknown> } | undefined;

  constructor(private readonly parts: ListParts) {
    const { rows, children } = parts;
    this.rows = typeof rows === 'string' ? rows : join('and', [children, rows]);
    this.where = this.makeFilter([]);
  }

  /** Has the source look up what its filters cannot follow, since `where()` cannot wait for that. */
  resolve(): Promise<void> | undefined {
    if (typeof this.rows === 'string') return undefined;
    return this.parts.type.source?.resolve?.(this.rows).then((rows) => {
      this.rows = rows;
    });
  }

  /** The rows that pass the list's rule, or why no query can say. */
  get ruleRows(): Condition | string {
    return this.parts.rows;
  }

  /** The rows that belong to the parents that the call names. */
  get children(): Condition {
    return this.parts.children;
  }

  private makeFilter(rules: readonly FieldRule[]): ListFilter<unknown, unknown> {
    const where = (own?: unknown): unknown =>
      this.use(this.requireSource().filter(this.joinRows(rules), own as never));
    return Object.defineProperties(where, {
      condition: { get: () => this.use(this.joinRows(rules)) },
      filter: { value: (items: Iterable<unknown>) => this.filter(rules, items) },
      reading: {
        value: (...fields: unknown[]) =>
          this.makeFilter([...rules, ...this.findFieldRules(fields)]),
      },
    }) as ListFilter<unknown, unknown>;
  }

  private joinRows(rules: readonly FieldRule[]): Condition {
    const toQuery = (rows: Condition | string): Condition =>
      typeof rows === 'string' ? this.refuse(rows) : rows;
    return join('and', [toQuery(this.rows), ...rules.map((rule) => toQuery(rule.toRows()))]);
  }

  private async filter(rules: readonly FieldRule[], items: Iterable<unknown>): Promise<unknown[]> {
    const { evaluation, type, children } = this.parts;
    const given = [...items];
    const ruled = await filterBy(this.parts.rule, evaluation, type, given);
    const belong = await meetEach(children, type, ruled);
    let allowed = ruled.filter((_item, index) => belong[index]);
    this.lastFilter = { items: given, passed: new Set(allowed) };
    for (const { rule } of rules) allowed = await filterBy(rule, evaluation, type, allowed);
    return this.use(allowed);
  }

  /** The rules of these fields. The names may be a caller's, and of any type. */
  private findFieldRules(fields: readonly unknown[]): FieldRule[] {
    const { type } = this.parts;
    const rules = new Map<Rule, FieldRule>();
    for (const field of fields) {
      const rule = typeof field === 'string' ? type.policy?.read?.get(field) : undefined;
      if (rule === undefined) throw this.parts.deny(unlisted(field, type.name));
      if (rule !== true)
        rules.set(rule, { rule, toRows: () => this.findRows(rule, String(field)) });
    }
    return [...rules.values()];
  }

  private findRows(rule: Rule, field: string): Condition | string {
    const verdict = evaluateForRows(rule, this.parts.evaluation, this.parts.type);
    if (!isPending(verdict)) return toCondition(verdict);
    // No one waits for it, so its failure must not end the process.
    verdict.then(undefined, () => undefined);
    return `the rule of '${field}' has to wait, for a function or a request-scoped policy, and a filter cannot. Use where.reading('${field}').filter().`;
  }

  private requireSource(): Source {
    const { source, name } = this.parts.type;
    return (
      source ??
      this.refuse(
        `where() needs a source() in the policy of '${name}'. Use where.condition or where.filter().`,
      )
    );
  }

  private use<Result>(result: Result): Result {
    this.wasUsed = true;
    return result;
  }

  private refuse(problem: string): never {
    throw new AuthzConfigurationError([`${this.parts.evaluation.place}: ${problem}`]);
  }
}

function unlisted(field: unknown, resource: string): DenialError {
  const name = typeof field === 'string' ? field.slice(0, MAX_NAME_LENGTH) : `(${typeof field})`;
  const reason = `where.reading() was given '${name}', which is not in fields.read of '${resource}'`;
  return new FieldForbiddenError(reason, [name], 'You are not allowed to read these fields');
}
