import type { Call } from '../../core/call.js';
import { AuthUnavailableError, InvalidCredentialsError } from '../../core/errors/denial.js';
import { aBoolean, optional, shape } from '../../core/errors/option-checks.js';
import { HintedRefusal, listFields } from '../../core/principal/hints.js';
import type { CheckedIdentity } from '../../core/principal/identity.js';
import { compileSelector } from '../../core/principal/selector.js';
import { isRecord, readField } from '../../core/values.js';
import { userReader } from '../claims.js';
import {
  type Authenticator,
  authenticatorOptions,
  type AuthenticatorOptions,
  misconfigured,
  pickCommonOptions,
} from './authenticator.js';
import { crossOriginOptions, type CrossOriginOptions, refuseIfForged } from './cross-origin.js';
import { extract, fromBearer } from './extractors.js';

/** The part of a Better Auth instance that is used. */
export interface BetterAuthInstance {
  readonly api: {
    getSession(input: { headers: Headers; query: { disableRefresh: boolean } }): Promise<unknown>;
  };
  readonly options: object;
}

/** The options of `betterAuth`. The selectors of `claims` read Better Auth's user. */
export interface BetterAuthOptions extends AuthenticatorOptions, CrossOriginOptions {
  /** Lets in the users of the `anonymous` plugin, which anyone can make. Default: `false`. */
  allowAnonymous?: boolean;
}

const NAME = 'betterAuth';
/** Better Auth may work out its own URL from these. It gets no other header, so no other credential. */
const HOST_HEADERS = ['host', 'x-forwarded-host', 'x-forwarded-proto'];

const betterAuthOptions = shape({
  ...authenticatorOptions,
  ...crossOriginOptions,
  allowAnonymous: optional(aBoolean),
});

/**
 * Signs callers in by a session of the app's own Better Auth instance: by its cookie, or by a bearer
 * token where it has the `bearer` plugin. Its name is `'betterAuth'`.
 *
 * @example
 * authenticators: [betterAuth(auth, { trustedOrigins: ['https://app.example.com'] })]
 */
export function betterAuth(
  auth: BetterAuthInstance,
  options: BetterAuthOptions = {},
): Authenticator {
  const problems = betterAuthOptions(options, 'betterAuth()');
  if (typeof readField(readField(auth, 'api'), 'getSession') !== 'function')
    problems.push(`betterAuth() takes the instance that the package better-auth made.`);
  if (problems.length > 0) return misconfigured(options, NAME, problems);

  const { cookie, takesBearer, guardsRole } = readSettings(auth.options);
  const bearer = takesBearer ? [fromBearer()] : [];
  const cookies = [cookie, `__Secure-${cookie}`].map((name) => (call: Call) => call.cookie(name));
  // Users set their own fields at sign-up, unless a field says otherwise.
  const none = (): undefined => undefined;
  const read = userReader({
    roles: guardsRole ? splitRoles : none,
    permissions: none,
    scopes: none,
    ...Object.fromEntries(Object.entries(options.claims ?? {}).filter(([, one]) => one)),
  });

  const ask = async (call: Call, credential: object): Promise<CheckedIdentity | undefined> => {
    const found = await fetchSession(auth, call, credential);
    if (!isRecord(found)) return undefined;
    const { user, session } = found;
    if (!isRecord(user) || !isRecord(session)) throw refuseIncomplete(found);
    if (user.isAnonymous && !options.allowAnonymous) throw refuseAnonymous();
    const { token, ...claims } = session;
    const { expiresAt, impersonatedBy } = session;
    return read(user, {
      claims,
      expiresAt: new Date(expiresAt as Date).getTime() || undefined,
      actor: impersonatedBy ? { id: impersonatedBy } : undefined,
    });
  };
  const signIn = async (call: Call, token?: string, sent?: string): Promise<CheckedIdentity> => {
    // Each is tried alone: a made-up bearer token must not carry a cookie past the cross-origin check.
    let identity = token ? await ask(call, { authorization: `Bearer ${token}` }) : undefined;
    if (!identity && sent) {
      refuseIfForged(call, options);
      identity = await ask(call, { cookie: call.header('cookie') });
    }
    if (!identity) throw new InvalidCredentialsError('Better Auth knows no such session');
    return identity;
  };
  return {
    ...pickCommonOptions(options, NAME),
    challenge: takesBearer ? 'Bearer' : 'Session',
    sources: [...bearer.flatMap(({ source }) => source ?? []), { in: 'cookie', name: cookie }],
    authenticate(call) {
      const [token, sent] = [extract(bearer, call), extract(cookies, call)];
      return token === undefined && !sent ? undefined : signIn(call, token, sent);
    },
  };
}

function refuseIncomplete(found: object): HintedRefusal {
  return new HintedRefusal('Better Auth gave no user, or no session', {
    option: 'customSession',
    message: `A session was refused, since Better Auth's answer has only: ${listFields(found)}. Let customSession return both user and session.`,
  });
}

function refuseAnonymous(): HintedRefusal {
  return new HintedRefusal('the account is anonymous', {
    option: 'allowAnonymous',
    message: `An anonymous account was refused, since anyone can make one. To count it as signed in, set allowAnonymous: true.`,
  });
}

function readSettings(options: object): {
  cookie: string;
  takesBearer: boolean;
  guardsRole: boolean;
} {
  const at = (path: string): unknown => compileSelector(path)(options);
  const plugins = [at('plugins')].flat().map((plugin) => readField(plugin, 'id'));
  const prefix = (at('advanced.cookiePrefix') as string | undefined) || 'better-auth';
  const named = at('advanced.cookies.session_token.name') as string | undefined;
  return {
    cookie: named || `${prefix}.session_token`,
    takesBearer: plugins.includes('bearer'),
    guardsRole: plugins.includes('admin') || at('user.additionalFields.role.input') === false,
  };
}

/** The admin plugin keeps several roles in one text. */
function splitRoles({ role }: Record<string, unknown>): unknown {
  return typeof role === 'string' ? role.split(',').map((name) => name.trim()) : role;
}

async function fetchSession(auth: BetterAuthInstance, call: Call, sent: object): Promise<unknown> {
  const headers = new Headers();
  const hosts = HOST_HEADERS.map((name) => [name, call.header(name)] as const);
  for (const [name, value] of [...hosts, ...Object.entries(sent)]) {
    // A socket or a message may hold text that no header can.
    if (typeof value === 'string' && /^[ -~\x80-\xff]*$/.test(value)) headers.set(name, value);
  }
  try {
    // A renewal here would be stored, but its new cookie would never reach the browser.
    return await auth.api.getSession({ headers, query: { disableRefresh: true } });
  } catch (error) {
    const status = readField(error, 'statusCode');
    if (typeof status === 'number' && status < 500) return undefined;
    throw new AuthUnavailableError('Better Auth could not read the session');
  }
}
