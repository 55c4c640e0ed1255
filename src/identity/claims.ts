import { optional, type OptionCheck, shape } from '../core/errors/option-checks.js';
import { grantHints, HintedRefusal, listFields } from '../core/principal/hints.js';
import { CheckedIdentity, type Identity, type SetupWarning } from '../core/principal/identity.js';
import {
  aSelector,
  compileSelector,
  type Reader,
  readFirst,
  type Selector,
} from '../core/principal/selector.js';
import { copyData, isRecord, readField, toText } from '../core/values.js';

/** Where an authenticator finds the caller's id, roles, permissions and scopes. */
export interface ClaimSelectors<Source = Record<string, unknown>> {
  /** Default: `sub`; in a user object, the first of `id`, `userId`, `_id` and `sub`. */
  id?: Selector<Source>;
  /** Default: `roles`, else `role`. */
  roles?: Selector<Source>;
  /** Default: `permissions`. */
  permissions?: Selector<Source>;
  /** Default: `scope`, else `scp`; for an API key, else `scopes`. */
  scopes?: Selector<Source>;
}

export const claimSelectors: OptionCheck = shape({
  id: optional(aSelector),
  roles: optional(aSelector),
  permissions: optional(aSelector),
  scopes: optional(aSelector),
});

type Defaults = Record<keyof ClaimSelectors, Reader>;

/** What an authenticator knows beside what the selectors find. */
interface CredentialDetails extends Pick<Identity, 'token' | 'expiresAt'> {
  readonly warnings?: readonly SetupWarning[];
}

/** What it knows beside a user object. */
export interface UserDetails extends CredentialDetails, Pick<Identity, 'claims'> {
  readonly actor?: object;
}

export interface TokenSelectors extends ClaimSelectors {
  /** Turns the id that `act` names into one of the app's. */
  actorId?: (id: unknown, claims: Record<string, unknown>) => unknown;
}

const IN_CLAIMS: Defaults = {
  id: readFirst('sub'),
  roles: readFirst('roles', 'role'),
  permissions: readFirst('permissions'),
  scopes: readFirst('scope', 'scp'),
};
const IN_USER: Defaults = { ...IN_CLAIMS, id: readFirst('id', 'userId', '_id', 'sub') };
const ACTOR_IDS = ['sub', 'client_id'];
/** Claims by which an issuer may describe an actor, and which give us no id. */
const ACTOR_CLAIMS = [...ACTOR_IDS, 'iss', 'act', 'azp', 'oid', 'uid', 'email', 'username'];
const readActorId = readFirst(...ACTOR_IDS);

/** Makes credentials from the claims of tokens. */
export function claimsReader(
  selectors?: TokenSelectors,
  user?: Selector<never>,
): (claims: Record<string, unknown>, details?: CredentialDetails) => CheckedIdentity {
  const make = compileIdentityReader(IN_CLAIMS, selectors);
  const readUser = user === undefined ? undefined : compileSelector(user);
  return (claims, details) => {
    const identity = make(
      claims,
      claims,
      undefined,
      findActor(claims, selectors?.actorId),
      details,
    );
    if (!readUser) return identity;
    // Made anew for each call: the identity is cached, and no copy is made of an instance of a class.
    const get = (): object => selectUser(copyData(claims), readUser);
    get();
    return Object.defineProperty(identity, 'user', { get });
  };
}

/** Makes credentials from user objects: a passport strategy's, a session's. */
export function userReader(
  selectors?: ClaimSelectors<never>,
): (user: object, details?: UserDetails) => CheckedIdentity {
  const make = compileIdentityReader(IN_USER, selectors);
  return (user, details = {}) => {
    // A record's `act` is its own business, unless it is a token's claim that was passed on.
    const isActor = ACTOR_IDS.some((key) => readField(readField(user, 'act'), key) !== undefined);
    const mayNameActor = isActor ? user : details.claims;
    const actor = 'actor' in details ? details.actor : findActor(mayNameActor);
    const claims = 'claims' in details ? details.claims : user;
    return make(user, claims, user, actor, details);
  };
}

/** Compiles the selectors into a function that reads an identity from `source`, and refuses one with no id. */
function compileIdentityReader(
  defaults: Defaults,
  selectors: ClaimSelectors<never> = {},
): (
  source: object,
  claims?: object,
  user?: object,
  actor?: object,
  details?: CredentialDetails,
) => CheckedIdentity {
  const readId = compileSelector(selectors.id ?? defaults.id);
  const readRoles = compileSelector(selectors.roles ?? defaults.roles);
  const readPermissions = compileSelector(selectors.permissions ?? defaults.permissions);
  const readScopes = compileSelector(selectors.scopes ?? defaults.scopes);
  // Every new token comes through here, so nothing is spread.
  return (source, claims, user, actor, { token, expiresAt, warnings } = {}) => {
    const id = readId(source);
    if (toText(id) === undefined) throw withoutId(source);
    const roles = readRoles(source);
    const permissions = readPermissions(source);
    const scopes = readScopes(source);
    const hints: SetupWarning[] = grantHints('claims', roles, permissions);
    return new CheckedIdentity(
      { id, roles, permissions, scopes, claims, user, actor, token, expiresAt },
      warnings?.length ? hints.concat(warnings) : hints,
    );
  };
}

function withoutId(source: object): HintedRefusal {
  return new HintedRefusal('the credential has no usable id', {
    option: 'claims.id',
    message: `A valid credential was refused, since no id was found in it. It has: ${listFields(source)}. Set claims.id to the one that holds the caller's id, as text or a whole number.`,
  });
}

function selectUser(claims: object, read: Reader): object {
  const user = read(claims);
  if (isRecord(user) && typeof user.then !== 'function') return user;
  throw new HintedRefusal('the option user gave no object', {
    option: 'user',
    message: `A valid token was refused, since the option user gave no object for it. It has: ${listFields(claims)}. To look a user up, use users.load.`,
  });
}

/**
 * RFC 8693, 4.1: an actor is an object of claims that identify someone. One with no id fails the
 * credential: without it, `notImpersonated()` would pass. Any other `act` is a claim like others.
 */
function findActor(claims?: object, actorId?: TokenSelectors['actorId']): object | undefined {
  const act = readField(claims, 'act');
  if (!isRecord(act)) return undefined;
  const keys = Object.keys(act);
  const isActor = keys.length === 0 || keys.some((key) => ACTOR_CLAIMS.includes(key));
  if (!isActor) return undefined;
  const id = readActorId(act);
  return { id: actorId ? actorId(id, claims as Record<string, unknown>) : id, claims: act };
}
