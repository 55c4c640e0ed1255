import type { KeyObject } from 'node:crypto';
import { AuthzConfigurationError } from '../../../core/errors/configuration.js';

// @nestjs/jwt has no EdDSA. fast-jwt has, and is CommonJS, which an app under stock Jest can load.
type FastJwt = typeof import('fast-jwt');

/** Not a literal in `import()`, so that a bundler does not ask every app to install it. */
const PEER = 'fast-jwt';
const MISSING = `EdDSA needs the package ${PEER}, which could not be loaded. Run: npm install ${PEER}`;

let loading: Promise<FastJwt | undefined> | undefined;

async function fastJwt(): Promise<FastJwt> {
  const peer = await load();
  if (!peer) throw new AuthzConfigurationError([MISSING]);
  return peer;
}

function load(): Promise<FastJwt | undefined> {
  return (loading ??= import(/* webpackIgnore: true */ PEER).then(
    (peer: FastJwt) => peer,
    () => undefined,
  ));
}

export async function edDsaProblems(): Promise<string[]> {
  return (await load()) ? [] : [MISSING];
}

/** Gives a function that throws unless the token's signature is this key's. */
export async function edDsaVerifier(key: KeyObject): Promise<(token: string) => unknown> {
  return (await fastJwt()).createVerifier({
    key: key.export({ type: 'spki', format: 'pem' }),
    algorithms: ['EdDSA'],
    ignoreExpiration: true,
    ignoreNotBefore: true,
  });
}

export async function signEdDsa(claims: object, key: KeyObject): Promise<string> {
  const pem = key.export({ type: 'pkcs8', format: 'pem' });
  return (await fastJwt()).createSigner({ key: pem, algorithm: 'EdDSA' })(claims);
}
