import type {
  Authenticator,
  CredentialSource,
} from '../../identity/authenticators/authenticator.js';
import type { Document } from './document.js';

interface Scheme {
  readonly type: string;
  readonly scheme?: string;
  readonly in?: string;
  readonly name?: string;
  readonly description?: string;
}

/** The names of an authenticator's security schemes. It adds those that the document lacks. */
export function registerSchemes(authenticator: Authenticator, document: Document): string[] {
  const schemes = ((document.components ??= {}).securitySchemes ??= {}) as Record<string, Scheme>;
  const name = authenticator.name.replace(/[^\w.-]/g, '_');
  const namesake = Object.hasOwn(schemes, name) ? schemes[name] : undefined;
  const { sources = [] } = authenticator;
  if (sources.length === 0) {
    if (!namesake) schemes[name] = guessFor(authenticator);
    return [name];
  }

  return sources.map(schemeFor).map((wanted) => {
    // An app describes the flow behind its bearer tokens under the authenticator's name.
    const isFlow = namesake?.type === 'oauth2' || namesake?.type === 'openIdConnect';
    if (namesake && (isFlow ? wanted.scheme === 'bearer' : isSame(namesake, wanted))) return name;
    const existing = Object.entries(schemes).find(([, scheme]) => isSame(scheme, wanted));
    if (existing) return existing[0];
    let free = name;
    for (let count = 2; free in schemes; count++) free = `${name}-${count}`;
    schemes[free] = wanted;
    return free;
  });
}

function schemeFor(source: CredentialSource): Scheme {
  return source.in === 'authorization'
    ? { type: 'http', scheme: source.scheme.toLowerCase() }
    : { type: 'apiKey', in: source.in, name: source.name };
}

/** What its 401 asks for. An operation with no scheme at all would read as public. */
function guessFor({ name, challenge = 'Bearer' }: Authenticator): Scheme {
  return {
    type: 'http',
    scheme: challenge.replace(/\s.*/s, '').toLowerCase(),
    description: `The credential of '${name}'. Where it is sent is not documented, and may differ from this.`,
  };
}

function isSame(a: Scheme, b: Scheme): boolean {
  const normalizeName = (scheme: Scheme): string | undefined =>
    scheme.in === 'header' ? scheme.name?.toLowerCase() : scheme.name;
  if (a.type !== b.type) return false;
  // eslint-disable-next-line layout/no-transport-name -- a type of OpenAPI's security schemes
  return a.type === 'http'
    ? a.scheme?.toLowerCase() === b.scheme
    : a.in === b.in && normalizeName(a) === normalizeName(b);
}
