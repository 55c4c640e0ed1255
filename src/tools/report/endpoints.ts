import type { ApplicationConfig } from '@nestjs/core';
import { describeRule } from '../../core/rules/kinds.js';
import { mapRule, type Rule } from '../../core/rules/rule.js';
import type { ResourceLocation } from '../../nest/decorators/data.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { Address, Entry } from '../../nest/transport.js';
import { findReporting } from '../../transports/built-in.js';
import { describeParent } from './policies.js';
import type { ReportSource } from './source.js';

/** One way into the app, and who may take it. */
export interface ReportedEndpoint {
  /** `'http'`, `'graphql'`, `'ws'`, `'rpc'` or the app's own. */
  readonly transport: string;
  /** `GET`, `query`, `event`, ... */
  readonly method: string;
  /** The full path, the field or the pattern. */
  readonly path: string;
  /** The host that its controller is bound to. */
  readonly host?: string;
  /** Its version, where the path does not show it. */
  readonly version?: string;
  /** `Class.handler` */
  readonly handler: string;
  /**
   * `covered` is a GraphQL field that is reached only through a checked operation. `undeclared`
   * and `invalid`, whose declarations have a mistake, serve no one.
   */
  readonly access:
    'public' | 'optional' | 'bypass' | 'authenticated' | 'covered' | 'undeclared' | 'invalid';
  /** False also where `undeclared: 'authenticated'` serves the endpoint. */
  readonly declared: boolean;
  readonly rule?: Rule;
  /** The names given to `@AuthenticateWith`, where credentials are read. */
  readonly authenticators?: readonly string[];
  /** The reason given to `@BypassAuth`. */
  readonly reason?: string;
  /** For a gateway's message: where its connection is, and what that takes. The caller must pass it first. */
  readonly connection?: Terms & { readonly path: string };
  /** The resources that a call may load. */
  readonly resources: readonly string[];
  /** The tests that the `parents` of policies add, such as `issue.projectId = :projectId`. */
  readonly parents?: readonly string[];
  /** The resource whose policy redacts its answer. `false` where `@Serves(false)` says that there is none. */
  readonly serves?:
    | {
        readonly resource: string;
        readonly at?: string;
        readonly actions?: boolean;
        readonly writable?: boolean;
      }
    | false;
  /** The same for the changes in its body, and `@Changes(false)`. */
  readonly changes?: { readonly resource: string; readonly at?: string } | false;
  /** Who may call it, in words. */
  readonly description: string;
}

export type Place = Pick<ReportedEndpoint, 'transport' | 'method' | 'path' | 'host' | 'version'>;
export type Terms = Pick<ReportedEndpoint, 'access' | 'rule' | 'authenticators' | 'reason'>;

export const ACCESS_WORDS: Record<Terms['access'], string> = {
  public: 'public',
  optional: 'public, sign-in optional',
  bypass: 'bypassed',
  authenticated: 'signed in',
  covered: 'covered by its operation',
  undeclared: 'undeclared',
  invalid: 'invalid declaration',
};

/** Sorted by transport, path and method. Those that share all three stay in the app's order. */
export function listEndpoints(source: ReportSource): ReportedEndpoint[] {
  const { plans, config } = source;
  const { all } = plans;
  const gateways = new Map(
    all.flatMap((plan) => {
      const [entry] = plan.entries;
      return entry?.leadsTo ? [[plan.type, { plan, path: entry.path }] as const] : [];
    }),
  );
  const endpoints = all.flatMap((plan) => {
    const { type, transport, name, declared, named, serves, changes } = plan;
    const terms = readTerms(plan);
    const parents = listParentTests(plan);
    const description = [
      describeTerms(terms, (rule) => ruleInWords(source, rule)),
      declared || terms.access === 'undeclared' ? '' : ' (undeclared)',
      parents.length > 0 ? ` (${parents.join(', ')})` : '',
      serves === false ? ' (answer not cut)' : '',
      changes === false ? ' (body not checked)' : '',
    ].join('');
    const resources = [...new Set(named.all.map(({ resource }) => resource))];
    const gateway = gateways.get(type);
    const connection =
      gateway && gateway.plan !== plan && gateway.plan.transport === transport
        ? { ...readTerms(gateway.plan), path: gateway.path }
        : undefined;
    return plan.entries.flatMap((entry) =>
      servedAt(plan, entry, config).map((address) => ({
        transport: transport.type,
        method: entry.method,
        ...address,
        handler: name,
        ...terms,
        declared,
        ...(connection && { connection }),
        resources,
        ...(parents.length > 0 && { parents }),
        ...(serves !== undefined && { serves: serves && pickPublicFields(serves) }),
        ...(changes !== undefined && { changes }),
        description,
      })),
    );
  });
  return endpoints.sort((a, b) => compareText(sortKey(a), sortKey(b)));
}

function listParentTests({ parents, list }: Plan): string[] {
  const ofList = list ? [{ resource: list.resource, links: parents.ofList }] : [];
  const tests = [...parents.children, ...ofList].flatMap(({ resource, links }) =>
    links.map(({ parameter, path }) => describeParent(parameter, [resource, ...path])),
  );
  return [...new Set(tests)].sort();
}

/** `GET /api/v1/posts/:id`, as it is served. */
export function routesInWords(
  plan: Plan,
  config: ApplicationConfig,
  entries = plan.entries,
): string {
  return entries
    .flatMap((entry) =>
      servedAt(plan, entry, config).map((address) => `${entry.method} ${formatAddress(address)}`),
    )
    .join(', ');
}

function servedAt({ type, transport }: Plan, entry: Entry, config: ApplicationConfig): Address[] {
  return (
    findReporting(transport.type).listAddresses?.(type, entry, config) ?? [{ path: entry.path }]
  );
}

function pickPublicFields({ resource, at, actions, writable }: ResourceLocation): ResourceLocation {
  return {
    resource,
    ...(at && { at }),
    ...(actions && { actions }),
    ...(writable && { writable }),
  };
}

function readTerms({ mode, rule, authenticators, reason, problems }: Plan): Terms {
  if (problems.length > 0) return { access: 'invalid' };
  const signsIn = mode === 'authenticated' || mode === 'optional';
  return {
    access: mode,
    ...(rule && { rule }),
    ...(signsIn && authenticators && { authenticators }),
    ...(reason && { reason }),
  };
}

export function describeTerms(
  { access, rule, authenticators, reason }: Terms,
  describe: (rule: Rule) => string = describeRule,
): string {
  const via = authenticators ? `, via ${authenticators.join(' or ')}` : '';
  const optional = access === 'optional' ? ', sign-in optional' : '';
  const who = rule ? describe(rule) + optional : ACCESS_WORDS[access];
  const why = reason ? `: ${reason}` : '';
  return who + why + via;
}

/** `GET`, or `graphql query`. */
export function formatMethod({ transport, method }: Place): string {
  const label = findLabel(transport);
  return label ? `${label} ${method}` : method;
}

function findLabel(transport: string): string {
  return findReporting(transport).label ?? transport;
}

export function formatAddress({ path, host, version }: Address): string {
  return `${path}${host ? ` (host ${host})` : ''}${version ? ` (version ${version})` : ''}`;
}

/** `DELETE /posts/:id` */
export function formatLabel(place: Place): string {
  return `${formatMethod(place)} ${formatAddress(place)}`;
}

/** Whether the guards let in a caller who has no credential. */
export function admitsAnyone({ access }: Terms): boolean {
  return access === 'public' || access === 'optional' || access === 'bypass';
}

/** By code unit, so that every machine and locale sorts alike. */
function compareText(a: string, b: string): number {
  if (a === b) return 0;
  return a < b ? -1 : 1;
}

function sortKey({ transport, path, method, host, version }: Place): string {
  return [findLabel(transport), path, method, host, version].join('\0');
}

/** `Admin (1)` for a role that is a number of the enum in `roleNames`. */
export function roleInWords({ options }: ReportSource, role: string): string {
  const name = /^\d+$/.test(role) ? options.roleNames?.[Number(role)] : undefined;
  return typeof name === 'string' ? `${name} (${role})` : role;
}

/** `describeRule`, with the names of such roles. */
export function ruleInWords(source: ReportSource, rule: Rule): string {
  const nameRoles = (part: Rule): Rule =>
    part.kind === 'role'
      ? { ...part, names: part.names.map((role) => roleInWords(source, role)) }
      : part;
  return describeRule(source.options.roleNames ? mapRule(rule, nameRoles) : rule);
}
