import { Controller, Get } from '@nestjs/common';
import { Authenticated, AuthenticationGuard, Public, Roles } from 'nestjs-authz';
import { startApp, type TestApp } from '../../harness/app.js';

/** For an anonymous caller, a user and an admin. */
async function answers(app: TestApp, path: string): Promise<number[]> {
  const route = `GET ${path}`;
  const admin = { roles: ['admin'] };
  return [await app.status(route), await app.status(route, {}), await app.status(route, admin)];
}

const routed = (type: { prototype: object }, name: string, method: () => void) => {
  Object.assign(type.prototype, { [name]: method });
  Get(name)(type.prototype, name, { value: method });
};

it('keeps a rule that lies over an open class, however the handler got there', async () => {
  @Public()
  class Open {
    @Get('inherited') inherited() {}
  }
  @Roles('admin')
  @Controller()
  class Closed extends Open {}

  class Mixin {
    @Roles('admin') shared() {}
  }
  const Swapped: MethodDecorator = (_target, _name, descriptor) => ({
    ...descriptor,
    value: (() => {}) as never,
  });
  @Public()
  @Controller()
  class Routes {
    @Get('swapped') @Swapped @Roles('admin') swapped() {}
    @Public() posts() {}
    @Authenticated() posts_own() {}
  }
  routed(Routes, 'mixed', Mixin.prototype.shared);
  routed(Routes, 'posts_own_all', function () {});

  const app = await startApp({ controllers: [Closed, Routes] });
  for (const path of ['/inherited', '/mixed', '/swapped'])
    expect([path, await answers(app, path)]).toEqual([path, [401, 403, 200]]);
  expect(await answers(app, '/posts_own_all')).toEqual([401, 200, 200]);
});

it('lets in no one where a test has replaced the guard that finds the caller', async () => {
  @Controller()
  class Routes {
    @Authenticated() @Get('me') me() {}
    @Public() @Get('open') open() {}
  }
  const app = await startApp({
    controllers: [Routes],
    override: (builder) =>
      builder.overrideProvider(AuthenticationGuard).useValue({ canActivate: () => true }),
  });
  expect(await answers(app, '/me')).toEqual([401, 401, 401]);
  expect(app.logs.at(-1)).toContain('no caller is signed in');
  expect(await answers(app, '/open')).toEqual([200, 200, 200]);
});
