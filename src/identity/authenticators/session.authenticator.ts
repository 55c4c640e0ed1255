import { aText, optional, shape } from '../../core/errors/option-checks.js';
import { HintedRefusal } from '../../core/principal/hints.js';
import {
  aSelector,
  compileSelector,
  readFirst,
  type Selector,
} from '../../core/principal/selector.js';
import { isRecord, readField, toText } from '../../core/values.js';
import { userReader } from '../claims.js';
import {
  type Authenticator,
  authenticatorOptions,
  type AuthenticatorOptions,
  misconfigured,
  pickCommonOptions,
} from './authenticator.js';
import { crossOriginOptions, type CrossOriginOptions, refuseIfForged } from './cross-origin.js';

/** Where a session holds its user. */
export interface SessionOptions extends AuthenticatorOptions, CrossOriginOptions {
  /** Picks the user, or the user's id, out of the session. Default: passport's user, else `user`, else `userId`. */
  user?: Selector;
  /** The name of the session's cookie, for OpenAPI. Default: `connect.sid`. */
  cookie?: string;
}

const sessionOptions = shape({
  ...authenticatorOptions,
  ...crossOriginOptions,
  user: optional(aSelector),
  cookie: optional(aText),
});

const ownUser = readFirst('user', 'userId');

/**
 * Signs callers in by `request.session`, as express-session, \@fastify/session and passport fill it.
 * Other origins are refused as they are for any cookie. Its name is `'session'`.
 *
 * @example
 * sessionAuth({ trustedOrigins: ['https://app.example.com'] })
 */
export function sessionAuth(options: SessionOptions = {}): Authenticator {
  const problems = sessionOptions(options, 'sessionAuth()');
  if (problems.length > 0) return misconfigured(options, 'session', problems);

  const userIn = options.user === undefined ? defaultUserIn : compileSelector(options.user);
  const read = userReader(options.claims);
  return {
    ...pickCommonOptions(options, 'session'),
    challenge: 'Session',
    sources: [{ in: 'cookie', name: options.cookie ?? 'connect.sid' }],
    authenticate(call) {
      const { request } = call;
      const session = readField(request, 'session');
      if (!request || !isRecord(session)) return undefined;
      const user = userIn(session, request);
      if (user === undefined || user === null || user === false) return undefined;
      refuseIfForged(call, options);
      // An ObjectId is an object, and an id.
      const isUser = isRecord(user) && toText(user) === undefined;
      return read(isUser ? user : { id: user }, { expiresAt: findExpiry(session) });
    },
  };
}

/** What \@fastify/passport leaves on a request. */
interface FastifyPassport {
  readonly userProperty?: string;
  readonly sessionManager?: { getUserFromSession(request: object): unknown };
}

function defaultUserIn(session: object, request: object): unknown {
  const fastify = readField(request, 'passport') as FastifyPassport | undefined;
  const stored = fastify?.sessionManager?.getUserFromSession(request);
  if (stored !== undefined && stored !== null)
    return deserializedUser(request, fastify?.userProperty, 'secureSession()');
  const passport = readField(session, 'passport');
  if (!isRecord(passport)) return ownUser(session);
  // Passport removes a user whom deserializeUser refuses. A copy that the app kept must not stand in.
  if (passport.user === undefined) return undefined;
  return deserializedUser(request, readField(request, '_userProperty'), 'session()');
}

/** Not the serialized user: only deserializeUser knows whether that one may still sign in. */
function deserializedUser(request: object, property: unknown, middleware: string): unknown {
  const isRenamed = typeof property === 'string' && property !== 'user';
  const user = isRenamed ? readField(request, property) : readSessionUser(request);
  if (user) return user;
  const reason = `the session has a passport user, and passport.${middleware} has not run`;
  throw new HintedRefusal(reason, {
    option: 'passport',
    message: `A caller was refused: ${reason}. Register it after the session middleware.`,
  });
}

/** When the session would end if no request renewed it. The stored `expires` may be stale: some stores renew only a TTL. */
function findExpiry(session: object): number | undefined {
  const maxAge = readField(readField(session, 'cookie'), 'originalMaxAge');
  return typeof maxAge === 'number' ? Date.now() + maxAge : undefined;
}

/** Global, so that the ESM and CommonJS builds read each other's. */
const SESSION_USER = Symbol.for('nestjs-authz:session-user');

interface SessionRequest {
  [SESSION_USER]?: unknown;
  user?: unknown;
}

/** Call it before a caller replaces `request.user`. */
export function keepSessionUser(request: SessionRequest): void {
  request[SESSION_USER] = readSessionUser(request);
}

/** `request.user` as the app's session middleware left it, whoever has been admitted since. */
function readSessionUser(request: SessionRequest): unknown {
  return SESSION_USER in request ? request[SESSION_USER] : request.user;
}
