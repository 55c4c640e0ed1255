import { listOf, must, optional, type OptionCheck, shape } from '../core/errors/option-checks.js';
import type { ResourceRegistry } from '../core/policies/resource.registry.js';
import { type CanRule, isGroup, listChildren, type Rule } from '../core/rules/rule.js';
import { parseUrl } from './remote/urls.js';

/**
 * Tells OAuth clients, such as those of MCP, where to get a token for this app (RFC 9728).
 *
 * @example
 * protectedResource: { resource: 'https://api.example/mcp', authorizationServers: ['https://auth.example'] }
 */
export interface ProtectedResourceOptions {
  /** The URL that clients call. They ask for tokens that have it as their audience. */
  resource: string;
  /** The issuers of its tokens. */
  authorizationServers: readonly string[];
  /** What a client should ask for at first. */
  scopes?: readonly string[];
}

const WELL_KNOWN = '/.well-known/oauth-protected-resource';
/** RFC 6749, 3.3 */
const SCOPE = /^[!#-[\]-~]+$/;

const aUrl = must(
  'an http or https URL with no query or fragment',
  (value) => parseUrl(value) !== undefined && !/[?#]/.test(value as string),
);

export const protectedResourceOptions: OptionCheck = shape({
  resource: aUrl,
  authorizationServers: (value, place) =>
    Array.isArray(value) && value.length === 0
      ? [`${place} must not be empty.`]
      : listOf(aUrl)(value, place),
  scopes: optional(
    listOf(
      must(
        'one scope, with no space or quote',
        (value) => typeof value === 'string' && SCOPE.test(value),
      ),
    ),
  ),
});

export class ProtectedResource {
  /** Where the metadata is served: at the path that RFC 9728 gives it, and at the root, where clients look next. */
  readonly paths: readonly string[];
  readonly metadata: object;
  private readonly url: string;

  constructor(
    private readonly options: ProtectedResourceOptions,
    private readonly policies: ResourceRegistry,
  ) {
    const { origin, pathname } = new URL(options.resource);
    const path = WELL_KNOWN + pathname.replace(/\/$/, '');
    this.paths = [...new Set([path, WELL_KNOWN])];
    this.url = origin + path;
    this.metadata = {
      resource: options.resource,
      authorization_servers: options.authorizationServers,
      scopes_supported: options.scopes,
      bearer_methods_supported: ['header'],
    };
  }

  /** What a Bearer challenge adds at an endpoint with this rule. */
  parametersFor(rule: Rule | undefined): Record<string, string | undefined> {
    const needed = rule ? this.scopesIn(rule).filter((name) => SCOPE.test(name)) : [];
    const scopes = needed.length > 0 ? needed : (this.options.scopes ?? []);
    return { resource_metadata: this.url, scope: [...new Set(scopes)].join(' ') || undefined };
  }

  /**
   * Lists the scopes that a client should ask for to pass a rule. One under a `not` would not help it.
   *
   * @param entered The actions that have been listed, since an action may reach itself.
   */
  private scopesIn(rule: Rule, entered = new Set<Rule>()): readonly string[] {
    if (rule.kind === 'scope') return rule.names;
    if (rule.kind === 'not') return [];
    if (rule.kind === 'can') {
      const action = this.findAction(rule);
      if (!action || entered.has(action)) return [];
      return this.scopesIn(action, entered.add(action));
    }
    const parts = rule.kind === 'anyOf' ? listChoices(rule.rules) : listChildren(rule);
    return parts.flatMap((part) => this.scopesIn(part, entered));
  }

  private findAction({ resource, action }: CanRule): Rule | undefined {
    return this.policies.findPolicy(resource)?.actions.get(action);
  }
}

/** Of the choices that scopes alone meet, the first is enough. Of the others, no one knows which will let a caller in. */
function listChoices(rules: readonly Rule[]): Rule[] {
  const first = rules.find(needsOnlyScopes);
  return rules.filter((rule) => rule === first || !needsOnlyScopes(rule));
}

function needsOnlyScopes(rule: Rule): boolean {
  return isGroup(rule) ? rule.rules.every(needsOnlyScopes) : rule.kind === 'scope';
}
