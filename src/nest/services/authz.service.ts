import { type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type {
  AllowedActions,
  GrantedPermission,
  ResourceName,
  RoleName,
} from '../../core/authz-types.js';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { type DenialCode, DenialError } from '../../core/errors/denial.js';
import { listTenantField } from '../../core/fields/after.js';
import { type AllowedFields, decideFields } from '../../core/fields/allowed-fields.js';
import { ChangeCheck, changesIn } from '../../core/fields/changes.js';
import { decideActions, Redaction } from '../../core/fields/redact.js';
import { andThen, isPending, type MaybePromise } from '../../core/maybe-promise.js';
import { assertOneObject, type Refusal } from '../../core/policies/decide.js';
import { assertPrincipal, ObjectRule } from '../../core/policies/object-rule.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import { RoleMap } from '../../core/principal/grants.js';
import { type Identity, identityFromApp } from '../../core/principal/identity.js';
import { type Principal, PrincipalState } from '../../core/principal/principal.js';
import type { Explanation } from '../../core/questions/explain.js';
import { describeObject, findMainPart } from '../../core/questions/subject.js';
import type { Grantee } from '../../core/questions/who-can.js';
import { type Condition, NONE } from '../../core/rules/condition.js';
import { Evaluation, NO_OBJECT } from '../../core/rules/context.js';
import type { KnownRule } from '../../core/rules/rule-names.js';
import { type Rule, usesPolicies } from '../../core/rules/rule.js';
import { toText } from '../../core/values.js';
import { loadPrincipal } from '../../identity/principal-for.js';
import { SignIn } from '../../identity/sign-in.js';
import { identify } from '../pipeline/batch.js';
import { type DecisionContext, Decisions } from '../pipeline/decisions.js';
import { AppAccess } from '../pipeline/objects.js';
import { type AuthzMiddleware, MiddlewareFactory, type MiddlewareOptions } from './middleware.js';

/** An answer as plain data. `reason` names the part of the rule that failed, so keep it from callers. */
export type Decision =
  | { readonly allowed: true; readonly reason: string }
  | { readonly allowed: false; readonly reason: string; readonly code: DenialCode };

/** What `AuthzService.principal` takes. */
export interface PrincipalInput extends Omit<Identity, 'expiresAt'> {
  roles?: readonly RoleName[];
  permissions?: readonly GrantedPermission[];
  tenant?: string | number;
}

/** An `undefined` that is passed is an object that was not found. */
type Given = [resource?: unknown];

/**
 * Asks the rules that guard endpoints from anywhere else: services, jobs, queue workers. An
 * `undefined` principal is an anonymous caller, for whom only `anyone` holds.
 *
 * @example
 * const post = await authz.authorize(principal, canEdit, await posts.findOne(id));
 */
@Injectable()
export class AuthzService {
  // What depends on the options is looked up on use: a service in their factory may inject this one.
  readonly #moduleRef: ModuleRef;
  readonly #middleware: MiddlewareFactory;
  #app: AppAccess | undefined;
  #decisions: Decisions | undefined;

  /** @internal */
  constructor(
    @Inject(ModuleRef) moduleRef: ModuleRef,
    @Inject(MiddlewareFactory) middleware: MiddlewareFactory,
  ) {
    this.#middleware = middleware;
    this.#moduleRef = moduleRef;
  }

  /** Whether the rule holds. */
  async can(principal: Principal | undefined, rule: KnownRule, ...given: Given): Promise<boolean> {
    const answer = this.#ask('can', principal, rule, given);
    const refusal = isPending(answer) ? await answer : answer;
    if (this.#record.isWatched) await this.#publish('can', principal, rule, given, refusal?.());
    return !refusal;
  }

  /** Whether the rule holds, and why not. */
  async decide(
    principal: Principal | undefined,
    rule: KnownRule,
    ...given: Given
  ): Promise<Decision> {
    const denial = (await this.#ask('decide', principal, rule, given))?.();
    const refusal = await this.#publish('decide', principal, rule, given, denial);
    return refusal
      ? { allowed: false, reason: refusal.reason, code: refusal.code }
      : { allowed: true, reason: 'the rule holds' };
  }

  /** Gives the resource back, or throws what the guard would. A `null` or `undefined` resource is 404. */
  authorize(principal: Principal | undefined, rule: KnownRule): Promise<void>;
  authorize<Resource>(
    principal: Principal | undefined,
    rule: KnownRule,
    resource: Resource,
  ): Promise<NonNullable<Resource>>;
  async authorize(
    principal: Principal | undefined,
    rule: KnownRule,
    ...given: Given
  ): Promise<unknown> {
    const refusal = await this.#ask('authorize', principal, rule, given, given.length > 0);
    if (!refusal) {
      if (this.#record.isWatched) await this.#publish('authorize', principal, rule, given);
      return given[0];
    }
    const denial = refusal();
    const asked = await this.#describe('authorize', principal, findMainPart(rule), given[0]);
    throw this.#record.deny(asked, denial, undefined, await this.#record.explain(denial));
  }

  /**
   * Says of each part of the rule whether it holds, and why. `String()` of it prints the tree.
   *
   * @example
   * console.log(String(await authz.explain(principal, can('post', 'delete'), post)));
   */
  async explain(
    principal: Principal | undefined,
    rule: KnownRule,
    ...given: Given
  ): Promise<Explanation> {
    const prepared = await this.#prepare('explain', principal, rule);
    return prepared.explain(given.length > 0 ? given[0] : NO_OBJECT);
  }

  /** The items for which the rule holds, in order. At most ten wait at once. */
  async filter<Item>(
    principal: Principal | undefined,
    rule: KnownRule,
    items: Iterable<Item>,
  ): Promise<Item[]> {
    if (!principal && !usesPolicies(rule)) return [];
    return (await this.#prepare('filter', principal, rule)).filter([...items]);
  }

  /**
   * The principals for whom the rule holds on the object, in order: for notifications and rooms.
   * With a source, the number of queries does not grow with the list.
   */
  async filterPrincipals<Caller extends Principal | undefined>(
    principals: Iterable<Caller>,
    rule: KnownRule,
    ...given: Given
  ): Promise<Caller[]> {
    const all = [...principals];
    for (const one of all) if (one) assertPrincipal(one, 'AuthzService.filterPrincipals');
    const prepared = await this.#prepare('filterPrincipals', all[0], rule);
    const callers = all.map((one) => one ?? undefined);
    const object = given.length > 0 ? given[0] : NO_OBJECT;
    const passes = await prepared.decideForEach(callers, object, nextTurn);
    return all.filter((_one, index) => passes[index]);
  }

  /**
   * Who passes the rule on the object: each caller whom a relation lets in, and entries with no `id`
   * for anyone who meets their `needs`. The number of queries does not grow with the callers.
   *
   * @example
   * await authz.whoCan(can('issue', 'read'), issue);
   * // [{ id: 'ann', via: ['author'] }, { via: [], needs: role('admin') }]
   */
  async whoCan(rule: KnownRule, object: object): Promise<Grantee[]> {
    return (await this.#prepare('whoCan', undefined, rule)).whoCan(object);
  }

  /** The rows for which the rule holds, for `toDrizzle`, `toTypeOrm` or `toPrisma`. It throws if no query can say. */
  async where(principal: Principal | undefined, rule: KnownRule): Promise<Condition> {
    if (!principal && !usesPolicies(rule)) return NONE;
    return (await this.#prepare('where', principal, rule)).condition();
  }

  /** The value of the first rule that holds, else the fallback. */
  async select<Value, Fallback = undefined>(
    principal: Principal | undefined,
    choices: Iterable<readonly [KnownRule, Value]>,
    fallback?: Fallback,
  ): Promise<Value | Fallback> {
    for (const [rule, value] of choices) {
      if (!(await this.#ask('select', principal, rule, []))) return value;
    }
    return fallback as Fallback;
  }

  /** A copy of an object, or of each in a list, with only the fields that the principal may read. */
  redact<Item extends object>(
    principal: Principal | undefined,
    resource: ResourceName,
    value: readonly Item[],
  ): Promise<Partial<Item>[]>;
  redact<Item extends object>(
    principal: Principal | undefined,
    resource: ResourceName,
    value: Item,
  ): Promise<Partial<Item>>;
  async redact(
    principal: Principal | undefined,
    resource: ResourceName,
    value: object,
  ): Promise<unknown> {
    const [evaluation, type] = await this.#policy('redact', principal, resource, value);
    const redacted = await new Redaction(evaluation).redact(type, value);
    // A policy with no list gives the row itself back.
    if (redacted !== value) this.#access.undeclaredRows?.accept(redacted);
    return redacted;
  }

  /** Which of the policy's actions the principal may do, to an object or to each in a list. */
  actions<Resource extends ResourceName>(
    principal: Principal | undefined,
    resource: Resource,
    value: readonly object[],
  ): Promise<AllowedActions<Resource>[]>;
  actions<Resource extends ResourceName>(
    principal: Principal | undefined,
    resource: Resource,
    value: object,
  ): Promise<AllowedActions<Resource>>;
  async actions(
    principal: Principal | undefined,
    resource: ResourceName,
    value: object,
  ): Promise<unknown> {
    const [evaluation, type] = await this.#policy('actions', principal, resource, value);
    const all = await decideActions(evaluation, type, Array.isArray(value) ? value : [value]);
    return Array.isArray(value) ? all : all[0];
  }

  /**
   * The fields that `redact` would leave and `authorizeChanges` would accept. Like those, it does not
   * ask the `read` or `update` action. Leave `object` out for a new one.
   */
  async fields(
    principal: Principal | undefined,
    resource: ResourceName,
    object?: object,
  ): Promise<AllowedFields> {
    const [evaluation, type] = await this.#policy('fields', principal, resource, object);
    assertOneObject(object, evaluation.place);
    if (type.isOfOtherResource(object)) throw type.otherResourceError(evaluation.place);
    return decideFields(evaluation, type, object ?? undefined);
  }

  /**
   * Throws what the guard would unless the principal may write every field. It gives a copy of the
   * changes, without the fields that only repeat what `object` holds. What `unlistedFields` drops is
   * removed from `changes` too. Leave `object` out for a new one.
   */
  async authorizeChanges<Changes extends object>(
    principal: Principal | undefined,
    resource: ResourceName,
    changes: Changes,
    object?: object,
  ): Promise<Changes> {
    const [evaluation, type] = await this.#policy('authorizeChanges', principal, resource, changes);
    assertOneObject(object, evaluation.place);
    try {
      const originals = changesIn(changes);
      const copies = originals.map((change) => ({ ...change }));
      const subject = object
        ? { load: () => [object] }
        : { created: listTenantField(evaluation, type) };
      const check = new ChangeCheck(evaluation, type, subject);
      const { dropsUnlisted } = this.#access;
      await check.check(copies, { drops: () => dropsUnlisted });
      // An app may ignore the result, and save what it passed.
      if (dropsUnlisted) await check.dropFromOriginals(originals);
      check.replaceBooleanText([...copies, ...originals.filter((one) => !Object.isFrozen(one))]);
      return (Array.isArray(changes) ? copies : copies[0]) as Changes;
    } catch (error) {
      if (!(error instanceof DenialError)) throw error;
      const asked = await this.#describe('authorizeChanges', principal, { resource }, object);
      throw this.#record.deny(asked, error);
    }
  }

  /**
   * The same service, whose sources query through a transaction. It sees what the transaction has
   * written, and takes no second connection.
   *
   * @example
   * await dataSource.transaction((manager) => authz.using(manager).authorize(principal, canEdit, post));
   */
  using(transaction: object): AuthzService {
    const given: unknown = transaction;
    if (typeof given !== 'object' || given === null)
      throw new TypeError(`AuthzService.using: expected a transaction and got ${typeof given}.`);
    const service = new AuthzService(this.#moduleRef, this.#middleware);
    service.#app = this.#access.using(transaction);
    service.#decisions = this.#record;
    return service;
  }

  /**
   * Whose credential a call carries, before any tenant or impersonation: for a guard that runs
   * before ours. It lets no one in, and is `undefined` for a missing or bad credential.
   */
  identify(context: ExecutionContext): Promise<Principal | undefined> {
    return identify(context, this.#moduleRef);
  }

  /** Guards what the HTTP server answers outside Nest's handlers: `app.use('/docs', authz.middleware(role('admin')))`. */
  middleware(rule: KnownRule, options: MiddlewareOptions = {}): AuthzMiddleware {
    return this.#middleware.create(rule, options);
  }

  /** A principal for work that no one called: the role map applies, `users.load` and `tenants.grants` do not. */
  principal(input: PrincipalInput): Principal {
    const identity = identityFromApp(input, 'AuthzService.principal');
    return PrincipalState.of(identity, 'system', this.#moduleRef.get(RoleMap)).with({
      tenant: toText(input.tenant),
    }).principal;
  }

  /**
   * The principal that a request of this user would get, through `users` and `tenants.grants`: for
   * jobs. It is `undefined` if there is no such user, or if they are no member of the tenant.
   *
   * @example
   * const ann = await authz.principalFor(subscription.userId, { tenant: issue.orgId });
   */
  async principalFor(
    id: Identity['id'],
    options: { tenant?: string | number } = {},
  ): Promise<Principal | undefined> {
    const identity = identityFromApp({ id }, 'AuthzService.principalFor');
    const bare = PrincipalState.of(identity, 'system', this.#moduleRef.get(RoleMap));
    return (await loadPrincipal(this.#moduleRef.get(SignIn), bare, options.tenant))?.principal;
  }

  /** Publishes a decision. For a denial it gives the code, and the reason with only what failed. */
  async #publish(
    method: string,
    principal: Principal | undefined,
    rule: KnownRule,
    [object]: Given,
    denial?: DenialError,
  ): Promise<Pick<DenialError, 'code' | 'reason'> | undefined> {
    const breakdown = denial && (await this.#record.explain(denial, true));
    const refusal = denial && { code: denial.code, reason: (breakdown ?? denial).reason };
    if (this.#record.isWatched) {
      const asked = await this.#describe(method, principal, findMainPart(rule), object);
      this.#record.publish(asked, refusal);
    }
    return refusal;
  }

  /** Says who asked for what. Only a subscriber needs to know of the object. */
  async #describe(
    method: string,
    caller: Principal | undefined,
    part: { readonly resource: string; readonly action?: string } | undefined,
    object: unknown,
  ): Promise<DecisionContext> {
    const call = PrincipalState.fromPrincipal(caller)?.facts.call;
    const asked = { endpoint: `AuthzService.${method}`, caller, call };
    if (!part || !this.#record.isWatched) return asked;
    const { resource, action } = part;
    const type = object ? await this.#access.findType(resource, call) : undefined;
    const found = type && (await describeObject(type, object));
    return { ...asked, subject: { resource, action, ...found } };
  }

  get #record(): Decisions {
    return (this.#decisions ??= this.#moduleRef.get<Decisions>(Decisions));
  }

  get #access(): AppAccess {
    return (this.#app ??= this.#moduleRef.get<AppAccess>(AppAccess));
  }

  #evaluation(method: string, principal: Principal | null | undefined): Evaluation {
    const place = `AuthzService.${method}`;
    if (principal) assertPrincipal(principal, place);
    return new Evaluation(this.#access, place, principal ?? undefined);
  }

  async #policy(
    method: string,
    principal: Principal | undefined,
    resource: string,
    value: unknown,
  ): Promise<[Evaluation, ResourceType]> {
    const evaluation = this.#evaluation(method, principal);
    if (isPending(value)) assertOneObject(value, evaluation.place);
    const type = await evaluation.findType(resource);
    if (type.policy) return [evaluation, type];
    throw new AuthzConfigurationError([
      `${evaluation.place} needs a @Policy('${resource}') class.`,
    ]);
  }

  #prepare(method: string, principal: Principal | undefined, rule: Rule): MaybePromise<ObjectRule> {
    return ObjectRule.prepare(rule, this.#evaluation(method, principal), this.#access.resources);
  }

  #ask(
    method: string,
    principal: Principal | undefined,
    rule: Rule,
    given: Given,
    required = false,
  ): MaybePromise<Refusal> {
    if (!principal && !usesPolicies(rule))
      return () => new DenialError('credentials_missing', 'no caller is signed in');
    return andThen(this.#prepare(method, principal, rule), (prepared) =>
      prepared.decide(given.length > 0 ? given[0] : NO_OBJECT, required),
    );
  }
}
