import type { Call } from '../call.js';
import { AuthzConfigurationError, suggest } from '../errors/configuration.js';
import { DenialError } from '../errors/denial.js';
import { andThen, inTurn, type MaybePromise } from '../maybe-promise.js';
import { ALL, type Condition, NONE, type Truth } from '../rules/condition.js';
import { RowShape } from '../rules/row-shape.js';
import type { RelationRule, ResourceRule, Rule } from '../rules/rule.js';
import { isFieldRelation, isPath } from './field-relations.js';
import { Inquiry } from './inquiry.js';
import { PolicyRules } from './policy-rules.js';
import type { Relation, RelationResolver, ResourcePolicy } from './policy.js';
import { IN_TRANSACTION, type Source, type SourceInternals } from './source.js';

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
  private makeSource: (() => Source) | undefined;
  private madeSource: Source | undefined;
  private madeShape: RowShape | undefined;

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
    if (this.madeSource || !this.makeSource) return this.madeSource;
    const source = this.makeSource() as Partial<Source> | undefined;
    if (typeof source?.matching === 'function') return (this.madeSource = source as Source);
    throw new AuthzConfigurationError([
      `${String(this.policy?.name)}.source() must give a source, such as typeOrmSource(repository), and no promise.`,
    ]);
  }

  /** With a source: which values of an object can be believed. */
  get shape(): RowShape | undefined {
    const source: (Source & SourceInternals) | undefined = this.source;
    if (!source) return undefined;
    const shape = (this.madeShape ??= new RowShape(source));
    return source[IN_TRANSACTION]?.() ? shape.afterWrites : shape;
  }

  /** Whether `load` gives the row as it is stored, with no code of the app's in between. */
  get loadsFromSource(): boolean {
    return this.hasSource && !this.loader;
  }

  /** Gives the same resource, whose source sends its queries through a transaction. It throws at its first use if the source cannot. */
  using(transaction: object): ResourceType {
    if (!this.hasSource) return this;
    const type = Object.create(this) as ResourceType;
    type.madeSource = undefined;
    type.madeShape = this.shape?.afterWrites;
    type.makeSource = () => {
      const source = this.source?.using?.(transaction);
      if (source) return source;
      throw new TypeError(
        `AuthzService.using: the source of '${this.name}' does not know this transaction, and would query outside it. ` +
          `Pass the transaction that the source's own ORM and connection gave you.`,
      );
    };
    return type;
  }

  /** Gives the same resource, which believes no related row that was loaded. */
  afterWrites(): ResourceType {
    const type = Object.create(this) as ResourceType;
    type.madeShape = this.shape?.afterWrites;
    return type;
  }

  /** Gives the same resource with no tenant test, for an object that does not exist yet in this form. */
  withoutTenant(): ResourceType {
    if (!this.hasTenant) return this;
    const { shape } = this;
    const type = Object.create(this) as ResourceType;
    type.madeShape = shape;
    type.tenantPath = undefined;
    return type;
  }

  /** Whether the source can tell that the object is a row of another table. */
  isOfOtherResource(object: unknown): boolean {
    if (!this.hasSource || typeof object !== 'object' || object === null) return false;
    return this.source?.recognize?.(object) === 'other';
  }

  otherResourceError(place: string): TypeError {
    return new TypeError(
      `${place}: expected a '${this.name}' and got a row of another table. Pass the '${this.name}' itself, or reach it with through().`,
    );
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

  /** @param tenant The call's tenant, in which a key such as a slug is looked up first. */
  load(id: string, call: Call | undefined, tenant?: string): MaybePromise<unknown> {
    if (!this.loader?.load) {
      const { source } = this;
      if (source && this.mayRepeatKey(source))
        return this.loadMany([id], call, tenant).then(([row]) => row);
      if (source) return source.load(id);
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

  /** As `load`, for each id. A source that has `loadMany` takes as many queries as for one. */
  async loadMany(
    ids: readonly string[],
    call: Call | undefined,
    tenant?: string,
  ): Promise<unknown[]> {
    const source = this.loadsFromSource ? this.source : undefined;
    if (!source?.loadMany) return inTurn(ids, (id) => this.load(id, call, tenant));

    const isScoped = this.mayRepeatKey(source);
    const found = await source.loadMany(ids, {
      within: isScoped ? this.tenantCondition(tenant) : ALL,
    });
    if (found.some((rows) => rows.length > 1)) {
      throw new AuthzConfigurationError([
        `'${String(source.key)}' is not unique among the rows of '${this.name}'${isScoped ? ' of one tenant' : ''}, so it cannot be a key.`,
      ]);
    }
    const missing = isScoped ? ids.filter((_id, at) => !found[at]?.length) : [];
    if (missing.length === 0) return found.map(([row]) => row);

    // `platform` may reach another tenant's row, if only one has the key.
    const elsewhere = await source.loadMany(missing);
    const byId = new Map(missing.map((id, at) => [id, elsewhere[at] ?? []]));
    return ids.map((id, at) => {
      const rows = byId.get(id) ?? found[at];
      return rows?.length === 1 ? rows[0] : undefined;
    });
  }

  /** Whether several tenants may each have a row with the same key, as with a slug. */
  private mayRepeatKey(source: Source): boolean {
    const hasOwnKey = source.key !== undefined && source.key !== source.primaryKey;
    return this.hasTenant && hasOwnKey && source.loadMany !== undefined;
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

  /** Begins to gather questions for the source, which the resource must have. */
  startInquiry(): Inquiry {
    return new Inquiry(this.source as Source, this.shape as RowShape);
  }

  /**
   * Asks the source whether one object meets a condition.
   *
   * @param isAsStored The object was just loaded, so its stored row answers for all of it.
   */
  ask(object: object, condition: Condition, isAsStored = false): Promise<Truth> {
    if (isAsStored)
      return (this.source as Source).matching([object], condition).then(([holds]) => holds);
    const inquiry = this.startInquiry();
    inquiry.add(object, condition);
    return inquiry.answer().then(([truth]) => truth);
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
