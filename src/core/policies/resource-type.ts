import type { Call } from '../call.js';
import { AuthzConfigurationError, suggest } from '../errors/configuration.js';
import { DenialError } from '../errors/denial.js';
import { andThen, type MaybePromise } from '../maybe-promise.js';
import { ALL, type Condition, NONE } from '../rules/condition.js';
import type { RelationRule, ResourceRule, Rule } from '../rules/rule.js';
import { isFieldRelation, isPath } from './field-relations.js';
import { PolicyRules } from './policy-rules.js';
import type { Relation, RelationResolver, ResourcePolicy } from './policy.js';
import type { Source } from './source.js';

/** A resolver, and whether it is a `@Policy`. Of any other only `load`, `relations` and `tenant` are read. */
export interface Member {
  readonly resolver: ResourcePolicy;
  readonly isPolicy: boolean;
}

/** The policy and the resolvers of one resource, merged. */
export class ResourceType {
  readonly problems: string[] = [];
  readonly relations = new Map<string, Relation<unknown>>();
  /** What its `@Policy` class says, if it has one. */
  readonly policy: PolicyRules | undefined;
  tenantPath: readonly string[] | undefined;
  /** It has said `tenant = false`. */
  isShared = false;
  private loader: RelationResolver | undefined;
  private readonly makeSource: (() => Source) | undefined;
  #source: Source | undefined;

  constructor(
    readonly name: string,
    members: readonly Member[],
  ) {
    for (const { resolver } of members) this.merge(resolver);
    const [policy, another] = members
      .filter(({ isPolicy }) => isPolicy)
      .map(({ resolver }) => resolver);
    if (!policy) return;
    this.policy = new PolicyRules(name, policy);
    this.problems.push(...this.policy.problems);
    if (typeof policy.source === 'function') this.makeSource = policy.source.bind(policy);
    if (another) this.report(another, `${this.policy.name} is its policy already. Keep one`);
  }

  get hasTenant(): boolean {
    return this.tenantPath !== undefined;
  }

  /** Whether a database can tell what an object in hand does not. */
  get hasSource(): boolean {
    return this.makeSource !== undefined;
  }

  get source(): Source | undefined {
    if (this.#source || !this.makeSource) return this.#source;
    const source = this.makeSource() as Partial<Source> | undefined;
    if (typeof source?.matching === 'function') return (this.#source = source as Source);
    throw new AuthzConfigurationError([
      `${String(this.policy?.name)}.source() must give a source, such as typeOrmSource(repository), and no promise.`,
    ]);
  }

  /** The mistakes in a rule that names this resource. */
  nameProblems(rule: ResourceRule): string[] {
    const [kind, names, defined] =
      rule.kind === 'can'
        ? (['action', [rule.action], this.policy?.actions ?? NO_ACTIONS] as const)
        : (['relation', rule.names, this.relations] as const);
    return names
      .filter((name) => !defined.has(name))
      .map(
        (name) =>
          `${kind} '${name}' is not defined for '${this.name}'. ${suggest(name, defined.keys())}`,
      );
  }

  loadProblems(): string[] {
    return this.loader || this.hasSource
      ? []
      : [`nothing loads '${this.name}'. Give one of its resolvers a load(id) method.`];
  }

  load(id: string, call: Call | undefined): MaybePromise<unknown> {
    if (!this.loader?.load) {
      if (this.source) return this.source.load(id);
      throw new AuthzConfigurationError(this.loadProblems());
    }
    return andThen(this.loader.load(id, call as Call), (found) => {
      // byField would look into the rows, and a check would read its fields from the list.
      if (Array.isArray(found)) {
        throw new AuthzConfigurationError([
          `load() of '${this.name}' gave a list. Give one object, or null.`,
        ]);
      }
      return found === false ? undefined : found;
    });
  }

  /** Gives the rule of an action. It throws for one that is not defined. */
  findAction(action: string): Rule {
    const rule = this.policy?.actions.get(action);
    if (rule) return rule;
    throw new AuthzConfigurationError(
      this.nameProblems({ kind: 'can', resource: this.name, action }),
    );
  }

  /** Gives one of the relations that a rule names. It throws for one that is not defined. */
  findRelation(name: string, rule: RelationRule): Relation<unknown> {
    const relation = this.relations.get(name);
    if (relation) return relation;
    throw new AuthzConfigurationError(this.nameProblems(rule));
  }

  /** Gives the rows of a tenant. A call with no tenant has none of them. */
  tenantCondition(tenant: string | undefined): Condition {
    if (!this.tenantPath) return ALL;
    return typeof tenant === 'string' ? { kind: 'id', path: this.tenantPath, id: tenant } : NONE;
  }

  /** Asks the database whether the row of each object meets the condition. */
  matching(objects: readonly object[], condition: Condition): Promise<boolean[]> {
    return (this.source as Source).matching(objects, condition);
  }

  notFound(): DenialError {
    return new DenialError(
      'resource_not_found',
      `no such ${this.name}${this.hasTenant ? ` in the caller's tenant` : ''}`,
    );
  }

  private report(resolver: object, problem: string): void {
    this.problems.push(`${resolver.constructor.name}, a resolver of '${this.name}': ${problem}.`);
  }

  private merge(resolver: RelationResolver): void {
    const report = this.report.bind(this, resolver);
    if (resolver.load) {
      if (this.loader) report(`${this.loader.constructor.name} has a load() already. Keep one`);
      this.loader = resolver;
    }
    if (resolver.tenant === false) this.isShared = true;
    else if (resolver.tenant !== undefined) {
      const other = this.tenantPath?.join('.') ?? resolver.tenant;
      if (!isPath(resolver.tenant)) report(`tenant must name a field, as in tenant = 'orgId'`);
      else if (other !== resolver.tenant)
        report(`another resolver has tenant '${other}'. Keep one`);
      else this.tenantPath = resolver.tenant.split('.');
    }
    for (const [name, relation] of Object.entries(resolver.relations ?? {})) {
      if (this.relations.has(name)) report(`relation '${name}' is defined twice. Keep one`);
      if (typeof relation !== 'function') {
        report(`relation '${name}' must be byField(), matches() or a function`);
        continue;
      }
      if (isFieldRelation(relation) && relation.problem)
        report(`relation '${name}': ${relation.problem}`);
      this.relations.set(name, relation);
    }
  }
}

const NO_ACTIONS: ReadonlyMap<string, Rule> = new Map();
