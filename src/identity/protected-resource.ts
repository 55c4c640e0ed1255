import { listOf, must, optional, type OptionCheck, shape } from '../core/errors/option-checks.js';
import type { ResourceRegistry } from '../core/policies/resource.registry.js';
import { listPartsWithActions, type Rule } from '../core/rules/rule.js';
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

  /** Lists the scopes that a rule or its actions ask for. One under a `not` would not help a client. */
  private scopesIn(rule: Rule): readonly string[] {
    const parts = listPartsWithActions(
      [rule],
      ({ resource, action }) => this.policies.findPolicy(resource)?.actions.get(action),
      ({ kind }) => kind !== 'not',
    );
    return parts.flatMap((part) => (part.kind === 'scope' ? part.names : []));
  }
}
