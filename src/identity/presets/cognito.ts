import { must } from '../../core/errors/option-checks.js';
import { hasStaticKey, type JwtOptions } from '../authenticators/jwt/jwt.options.js';
import { type Clients, isClient, preset, type Setting, someTexts } from './preset.js';

interface Cognito {
  /** As in `eu-west-1_AbC123`. */
  userPoolId: Setting;
  /** The app clients whose tokens count. */
  clientId: Clients | undefined;
}

const aPoolId = must(
  `a user pool's id, such as 'eu-west-1_AbC123'`,
  (value) => typeof value === 'string' && /^[a-z]+(-[a-z]+)+-\d+_[A-Za-z0-9]+$/.test(value),
);

/**
 * Amazon Cognito's access tokens, with groups as roles.
 *
 * @example
 * jwt: cognito({ userPoolId: 'eu-west-1_AbC123', clientId: process.env.COGNITO_CLIENT_ID })
 */
export function cognito(options: Cognito & JwtOptions): JwtOptions {
  const checks = { userPoolId: aPoolId, clientId: someTexts };
  return preset<Cognito>('cognito', options, checks, ({ userPoolId, clientId }) => ({
    // A pool has one of two forms of issuer, and may move from the first to the second.
    issuer: ['cognito-idp', 'issuer-cognito-idp'].map(
      (host) => `https://${host}.${userPoolId.replace(/_.*/, '')}.amazonaws.com/${userPoolId}`,
    ),
    ...(hasStaticKey(options) ? {} : { jwksUri: (issuer) => `${issuer}/.well-known/jwks.json` }),
    // Its access tokens have none.
    audience: false,
    accept: ({ token_use, client_id }) => token_use === 'access' && isClient(client_id, clientId),
    claims: { roles: 'cognito:groups' },
  }));
}
