// Finds the objects that an endpoint names and nothing checks. An object is checked if a rule is
// decided on it, or if `parents` ties it to one that is.

import type { Finding } from '../../core/errors/findings.js';
import { readsInput } from '../../core/rules/check.js';
import {
  CREATE,
  flattenRule,
  leadsThrough,
  objectRulesIn,
  type Rule,
} from '../../core/rules/rule.js';
import {
  findParameterNaming,
  listIdFields,
  type NamedResource,
  plain,
  standsUnder,
} from '../../nest/plans/named-resources.js';
import { creates } from '../../nest/plans/parents.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { Entry } from '../../nest/transport.js';
import { routesInWords } from '../report/endpoints.js';
import { implies } from '../report/implies.js';
import { listPolicies, type ResourceWithPolicy } from '../report/policies.js';
import type { ReportSource } from '../report/source.js';
import { listPayloadNames } from './handler-arguments.js';
import { Keys, NO_SOURCES, type SourceFinder } from './keys.js';
import { listTenantWords } from './tenant-unchecked.js';
import { findOwnId } from './write-unchecked.js';

/** An object that an endpoint names, or the rows of its list. */
interface Subject {
  readonly resource: string;
  /** The parameter that holds its id. Where there is none, a name that no parameter can have. */
  readonly id: string;
}

const LIST = '#list';

const ACTIONS_BY_METHOD: Partial<Record<string, string>> = {
  GET: 'read',
  query: 'read',
  PUT: 'update',
  PATCH: 'update',
  DELETE: 'delete',
};

/** What is known of the whole app. */
interface App {
  readonly source: ReportSource;
  readonly types: readonly ResourceWithPolicy[];
  readonly keys: Keys;
  /** Whether a parameter holds the call's tenant, of which the caller must be a member. */
  isTenant(parameter: string): boolean;
}

export function* resourceUnchecked(
  source: ReportSource,
  findSource: SourceFinder = NO_SOURCES,
): Iterable<Finding> {
  const types = listPolicies(source.resources);
  if (types.length === 0) return;
  const keys = new Keys(source.resources, findSource);
  const app: App = { source, types, keys, isTenant: makeTenantTest(source, types) };
  for (const plan of source.plans.all) {
    const isGuarded = plan.mode === 'authenticated' || plan.mode === 'optional';
    if (!isGuarded || plan.problems.length > 0) continue;
    for (const entry of plan.entries) {
      const faults = new EntryCheck(app, plan, entry).listFaults();
      if (faults.length === 0) continue;
      const message = `${routesInWords(plan, source.config, [entry])} ${faults.join(' It also ')}`;
      yield { code: 'resource_unchecked', place: plan.name, message };
    }
  }
}

function makeTenantTest({ options }: ReportSource, types: App['types']): App['isTenant'] {
  if (!options.tenants) return () => false;
  const words = listTenantWords(options.tenants);
  const fields = new Set(types.flatMap(({ tenantPath }) => tenantPath?.at(-1) ?? []).map(plain));
  // A function that hands the call on shows no parameter, so the field of a tenant counts too.
  return (parameter) =>
    words.has(parameter) || (parameter !== 'id' && fields.has(plain(parameter)));
}

/** Looks at one route, field or pattern. */
class EntryCheck {
  /** In the order of the path. Of a message, the fields that the handler takes by name. */
  private readonly parameters: readonly string[];
  /** Those on which the endpoint's rule is decided. */
  private readonly ruled: readonly Subject[];
  /** Pairs of ids, of a child and of its parent, that `parents` ties together. */
  private readonly ties: readonly (readonly [string, string])[];

  constructor(
    private readonly app: App,
    private readonly plan: Plan,
    private readonly entry: Entry,
  ) {
    const { rule, named, list, parents } = plan;
    this.parameters = entry.parameters ?? listPayloadNames(plan);
    const objects = (rule ? objectRulesIn(rule) : []).map((part) => toSubject(named.of(part)));
    this.ruled = list ? [{ resource: list.resource, id: LIST }, ...objects] : objects;
    const children = parents.children.map((child) => ({ ...toSubject(child), links: child.links }));
    this.ties = [...children, { id: LIST, links: parents.ofList }].flatMap(({ id, links }) =>
      links.map(({ spellings: [parent = ''] }) => [id, parent] as const),
    );
  }

  listFaults(): string[] {
    const subjects = this.listSubjects();
    if (subjects.length === 0) return [];
    const checked = this.spread([...this.ruled.map(({ id }) => id), ...this.listOtherChecked()]);
    const unchecked = subjects.filter((one) => !checked.has(one.id) && !this.passesByGrants(one));
    // Tying those in mends the rest too, or brings it to light.
    if (unchecked.length > 0) return unchecked.map((one) => this.describeUnchecked(one));
    return subjects.flatMap((one) => this.describeLooseKeys(one));
  }

  /** The objects with a policy that a rule, a `@Resource` or a parameter names. */
  private listSubjects(): Subject[] {
    const { named, rule } = this.plan;
    const subjects = named.all.map(toSubject).filter(({ resource }) => this.findType(resource));
    const taken = named.all.flatMap(({ locator }) => (typeof locator === 'object' ? locator : []));
    for (const { name: resource } of this.app.types) {
      const id = this.findParameter(resource);
      if (id === undefined || taken.includes(id)) continue;
      // That is `write_unchecked`.
      if (creates(rule, resource) && id === findOwnId(resource, this.entry)) continue;
      subjects.push({ resource, id });
    }
    return subjects;
  }

  private findParameter(resource: string): string | undefined {
    const { entry, parameters, ruled } = this;
    const hasKeyToRuled = ruled.some(({ id }) => this.app.keys.findKeyNamedLike(resource, id));
    // A field of a message may be a filter or a change, so it counts only beside the object's parent.
    if (!entry.parameters)
      return hasKeyToRuled
        ? listIdFields(resource).find((one) => parameters.includes(one))
        : undefined;

    const bySlug = parameters.find(
      (one) => /(slug|uuid)$/i.test(one) && standsUnder(resource, one, entry),
    );
    const id = findParameterNaming(resource, entry) ?? bySlug;
    if (id === undefined) return undefined;
    // In `teams/:teamId/members/:userId`, the user's id only picks one of the checked team's members.
    const followsRuled = ruled.some((one) => one.id !== LIST && this.standsBefore(one.id, id));
    const picksWithinRuled = followsRuled && !hasKeyToRuled && !standsUnder(resource, id, entry);
    return picksWithinRuled ? undefined : id;
  }

  /** The ids that something other than an action or a relation checks. */
  private listOtherChecked(): string[] {
    const { rule, named } = this.plan;
    const byRule = (rule ? flattenRule(rule) : []).flatMap((part) => {
      if (part.kind === 'self') return part.param;
      if (part.kind !== 'check') return [];
      const text = String(part.test);
      const readsObject =
        readsInput('resource', part.test) !== 'never' && /\bresource\b/.test(text);
      const words: readonly string[] = /\bparams\b/.test(text) ? text.split(/[^\w$]+/) : [];
      return [
        ...(readsObject ? named.all.map((one) => toSubject(one).id) : []),
        ...this.parameters.filter((one) => words.includes(one)),
      ];
    });
    return [...byRule, ...this.parameters.filter((one) => this.app.isTenant(one))];
  }

  /** These ids, and all that are tied to one of them. */
  private spread(ids: readonly string[]): ReadonlySet<string> {
    const reached = new Set(ids);
    // The loop reaches what it adds.
    for (const id of reached) {
      for (const tie of this.ties) if (tie.includes(id)) for (const end of tie) reached.add(end);
    }
    return reached;
  }

  /** Whether the policy would let in each caller whom the endpoint does, for any object, as on an admin's route. */
  private passesByGrants({ resource }: Subject): boolean {
    const { rule } = this.plan;
    if (rule && leadsThrough(rule, ['platform'])) return true;
    if (this.ruled.length > 0 || this.findCreated() !== undefined) return false;
    const { actions } = (this.findType(resource) as ResourceWithPolicy).policy;
    const usual = actions.get(ACTIONS_BY_METHOD[this.entry.method] ?? '');
    const all = [...actions].flatMap(([name, action]) => (name === CREATE ? [] : action));
    const passes = (action: Rule): boolean =>
      rule !== undefined && implies(rule, action, this.app.source.roleMap);
    return usual ? passes(usual) : all.every(passes);
  }

  private describeUnchecked(subject: Subject): string {
    const { resource, id } = subject;
    const where = id.startsWith('#') ? '' : ` in '${id}'`;
    const fault = `names the ${resource}${where}, and no rule checks it.`;
    const [other] = this.ruled;
    const created = this.findCreated();
    const { actions } = (this.findType(resource) as ResourceWithPolicy).policy;
    const wanted = other || created ? 'read' : ACTIONS_BY_METHOD[this.entry.method];
    const action = [created && 'update', wanted, 'update', ...actions.keys()].find(
      (one) => one && one !== CREATE && actions.has(one),
    );
    const addRule = `@Can('${resource}', '${action ?? wanted ?? 'update'}')`;
    if (created)
      return `${fault} The ${created} does not exist yet, so parents cannot tie it in. Add ${addRule}.`;
    if (!other) return `${fault} Add ${addRule}.`;

    const isParent = other.id === LIST || this.standsBefore(id, other.id);
    const [parent, child] = isParent ? [subject, other] : [other, subject];
    const addParent = this.describeParentFix(child.resource, parent.id);
    if (addParent === undefined) return `${fault} Add ${addRule}.`;
    return `${fault} To hold the ${child.resource} to its ${parent.resource}, ${addParent}. Or add ${addRule}.`;
  }

  /** The parameters before an object's id that are named like one of its keys, and are not compared with it. */
  private describeLooseKeys({ resource, id }: Subject): string[] {
    const tied = this.spread([id]);
    return (this.entry.parameters ?? [])
      .filter((one) => this.standsBefore(one, id) && !tied.has(one) && !this.app.isTenant(one))
      .filter((one) => one !== 'id' && this.app.keys.findKeyNamedLike(resource, one))
      .map(
        (one) =>
          `does not compare '${one}' with the ${resource}, so it serves one of any parent. To compare them, ${String(this.describeParentFix(resource, one))}.`,
      );
  }

  private describeParentFix(resource: string, parameter: string): string | undefined {
    const policy = this.findType(resource)?.policy;
    if (!policy || parameter.startsWith('#')) return undefined;
    if (policy.parents.has(parameter)) return undefined;
    // A parent that is called `id` would be looked for on every route that has an `:id`.
    if (parameter === 'id')
      return `give ':id' the parent's name, and list it in ${policy.name}.parents`;
    const key = this.app.keys.findKeyNamedLike(resource, parameter) ?? parameter;
    const entry = key === parameter ? `'${key}'` : `{ ${parameter}: '${key}' }`;
    if (policy.parents.size > 0) return `add ${entry} to ${policy.name}.parents`;
    return `add parents = [${entry}] to ${policy.name}`;
  }

  private findCreated(): string | undefined {
    return this.app.types.find(({ name }) => creates(this.plan.rule, name))?.name;
  }

  private findType(resource: string): ResourceWithPolicy | undefined {
    return this.app.types.find(({ name }) => name === resource);
  }

  private standsBefore(first: string, second: string): boolean {
    const order = this.entry.parameters ?? [];
    return order.includes(first) && order.indexOf(first) < order.indexOf(second);
  }
}

function toSubject({ resource, locator, index }: NamedResource): Subject {
  const parameter = typeof locator === 'object' ? locator[0] : undefined;
  return { resource, id: parameter ?? `#${index}` };
}
