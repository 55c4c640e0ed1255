import {
  type CanActivate,
  Controller,
  type ExecutionContext,
  ForbiddenException,
  Get,
  Inject,
  Injectable,
  Req,
  UnauthorizedException,
} from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR } from '@nestjs/core';
import { Query, Resolver } from '@nestjs/graphql';
import {
  Allow,
  apiKeyAuth,
  Authenticated,
  AuthenticateWith,
  type AuthzOptions,
  AuthzService,
  check,
  CurrentUser,
  type Principal,
  Public,
  Roles,
} from 'nestjs-authz';
import { type AppSpec, PLATFORMS, startApp } from '../harness/app.js';
import { startGraphql } from '../harness/graphql.js';
import { secondsFromNow } from '../harness/tokens.js';

let seen: (Principal | undefined)[];
let loads: string[];
beforeEach(() => {
  seen = [];
  loads = [];
});

@Injectable()
class EarlyGuard implements CanActivate {
  constructor(@Inject(AuthzService) private readonly authz: AuthzService) {}

  async canActivate(context: ExecutionContext) {
    const [principal] = await Promise.all([
      this.authz.identify(context),
      this.authz.identify(context),
    ]);
    seen.push(principal && { ...principal });
    if (principal?.id === 'suspended') throw new ForbiddenException();
    if (principal) principal.roles = ['admin'];
    return true;
  }
}

@Controller()
class Routes {
  @Authenticated() @Get('me') me(@CurrentUser('id') id: string) {
    return { id };
  }
  @Roles('admin') @Get('admin') admin() {}
  @Allow(check('admin', ({ principal }) => principal.roles.includes('admin')))
  @Get('checked')
  checked() {}
  @Public() @Get('open') open(@Req() request: any) {
    return { user: request.user };
  }
  @AuthenticateWith('key') @Authenticated() @Get('key') key() {}
  @Authenticated() @Get('raw') raw(@Req() request: any) {
    return { id: request.raw.user.id, isSame: request.raw.user === request.user };
  }
}

const options: AuthzOptions = {
  authenticators: [
    apiKeyAuth({ name: 'key', default: false, keys: [{ key: 'k'.repeat(32), id: 'robot' }] }),
  ],
  users: {
    load({ id }) {
      loads.push(id);
      if (id === 'gone') throw new UnauthorizedException();
      return { id };
    },
  },
};
const spec: AppSpec = {
  options,
  controllers: [Routes],
  providers: [{ provide: APP_GUARD, useClass: EarlyGuard }],
};
const ids = () => seen.map((principal) => principal?.id);

describe.each(PLATFORMS)('identify on %s', (platform) => {
  it('tells an earlier guard who calls, and the work is done once', async () => {
    const app = await startApp({ ...spec, platform });
    expect((await app.send('GET /me', { sub: 'ann' })).body).toEqual({ id: 'ann' });
    expect(await app.status('GET /me', { sub: 'suspended' })).toBe(403);
    expect(ids()).toEqual(['ann', 'suspended']);
    expect(loads).toEqual(['ann', 'suspended']);
  });

  it('gives undefined for a missing or bad credential, and the guard still says why', async () => {
    const app = await startApp({ ...spec, platform });
    const codes = [];
    for (const caller of [undefined, 'junk', { exp: secondsFromNow(-600) }])
      codes.push((await app.send('GET /me', caller)).body.code);
    expect(codes).toEqual(['credentials_missing', 'credentials_invalid', 'token_expired']);
    expect(await app.status('GET /me', { sub: 'gone' })).toBe(401);
    expect(ids()).toEqual([undefined, undefined, undefined, undefined]);
    expect(loads).toEqual(['gone']);
  });

  it('grants nothing, whatever is done to the principal', async () => {
    const app = await startApp({ ...spec, platform });
    for (const route of ['GET /admin', 'GET /checked']) {
      expect(await app.status(route, {})).toBe(403);
      expect(await app.status(route, { roles: ['admin'] })).toBe(200);
    }
  });

  it('knows the caller of a public route, which gets no user and refuses no one', async () => {
    const app = await startApp({ ...spec, platform });
    expect((await app.send('GET /open', { sub: 'ann' })).body).toEqual({});
    expect(await app.status('GET /open', 'junk')).toBe(200);
    expect(ids()).toEqual(['ann', undefined]);
  });

  it(`uses the endpoint's own authenticators`, async () => {
    const app = await startApp({ ...spec, platform });
    await app.send('GET /key', { sub: 'ann' }).expect(401);
    await app.send('GET /key').set('x-api-key', 'k'.repeat(32)).expect(200);
    expect(ids()).toEqual([undefined, 'robot']);
  });

  it('knows a caller whom the tenant then refuses', async () => {
    const tenants = { of: () => 'acme', grants: () => null };
    const app = await startApp({ ...spec, platform, options: { ...options, tenants } });
    expect(await app.status('GET /me', { sub: 'ann' })).toBe(403);
    expect(ids()).toEqual(['ann']);
  });

  it('leaves the handler its user when it is asked after the guard', async () => {
    const useFactory = (authz: AuthzService) => ({
      async intercept(context: ExecutionContext, next: any) {
        seen.push(await authz.identify(context));
        return next.handle();
      },
    });
    const providers = [{ provide: APP_INTERCEPTOR, inject: [AuthzService], useFactory }];
    const app = await startApp({ ...spec, platform, providers });
    expect((await app.send('GET /me', { sub: 'ann' })).body).toEqual({ id: 'ann' });
    expect([ids(), loads]).toEqual([['ann'], ['ann']]);
  });
});

it('signs in once for all the fields of a GraphQL operation', async () => {
  @Resolver()
  class Queries {
    @Authenticated() @Query(() => String) me(@CurrentUser('id') id: string) {
      return id;
    }
  }
  const providers = [...spec.providers!, Queries];
  const app = await startGraphql({ driver: 'apollo', options, providers });
  expect((await app.ask('{ a: me b: me }', { sub: 'ann' })).data).toEqual({ a: 'ann', b: 'ann' });
  expect([ids(), loads]).toEqual([['ann', 'ann'], ['ann']]);
});

it(`puts the user on Node's own request too, on Fastify`, async () => {
  const app = await startApp({ controllers: [Routes], options, platform: 'fastify' });
  expect((await app.send('GET /raw', { sub: 'ann' })).body).toEqual({ id: 'ann', isSame: true });
});
