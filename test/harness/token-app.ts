import { jest } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import {
  Authenticated,
  type Authenticator,
  type AuthzOptions,
  type Call,
  CurrentPrincipal,
  type Principal,
  Roles,
  TokenService,
} from 'nestjs-authz';
import { startApp, type TestApp } from './app.js';

@Controller()
export class MeController {
  @Authenticated()
  @Get('me')
  me(@CurrentPrincipal() { id, roles, permissions, scopes }: Principal) {
    return { id, roles, permissions, scopes };
  }

  @Roles('admin')
  @Get('admin')
  admin() {}
}

export interface TokenApp extends TestApp {
  tokens: TokenService;
  /** `200`, or a denial as in `401 token_expired`, having checked that no handler ran for it. */
  answer(token: string): Promise<string>;
}

/** An app with `GET /me` and `GET /admin`, for tests of the ways that a token is verified. */
export async function startTokenApp(options: AuthzOptions): Promise<TokenApp> {
  const app = await startApp({ options, controllers: [MeController] });
  return {
    ...app,
    tokens: app.nest.get(TokenService),
    async answer(token) {
      const before = app.ran.length;
      const { status, body } = await app.send('GET /me', token);
      expect(app.ran.length - before).toBe(status === 200 ? 1 : 0);
      return status === 200 ? '200' : `${status} ${body.code}`;
    },
  };
}

/** Calls an authenticator without HTTP, for floods and to see whether it waits. */
export function present(authenticator: Authenticator, token: string): unknown {
  return authenticator.authenticate({ header: () => `Bearer ${token}` } as unknown as Call);
}

/** Stops `Date.now`, and gives a function that moves it. `jest.restoreAllMocks()` starts it again. */
export function stopClock(): (milliseconds: number) => void {
  let now = Math.floor(Date.now() / 1000) * 1000;
  jest.spyOn(Date, 'now').mockImplementation(() => now);
  return (milliseconds) => void (now += milliseconds);
}
