import { Controller, Get } from '@nestjs/common';
import { Authenticated, AuthzService, CurrentPrincipal, type Principal } from 'nestjs-authz';
import { testAuthz } from 'nestjs-authz/testing';
import { startApp } from '../../harness/app.js';

@Controller()
class Me {
  @Authenticated() @Get() me(@CurrentPrincipal() principal: Principal) {
    return principal;
  }
}

const USERS: Record<string, { roles: string[] }> = { ann: { roles: ['staff'] }, 7: { roles: [] } };

it('gives what a request gets, and undefined where a request is refused', async () => {
  const app = await startApp({
    controllers: [Me],
    options: {
      roles: { staff: ['desk'], editor: ['posts:*'], owner: ['*'] },
      users: { load: async ({ id }) => USERS[id], roles: 'roles' },
      tenants: {
        of: (call) => call.query.org,
        grants: ({ id }, org, call) =>
          id === 'ann' && org === 'acme' && !call.header('x-out')
            ? { roles: ['editor', 'owner'] }
            : null,
        grantable: { roles: ['editor'], permissions: ['posts:read'] },
      },
    },
  });
  const authz = app.nest.get(AuthzService);
  for (const id of ['ann', 7, 'gone']) {
    for (const tenant of [undefined, 'acme', 'globex']) {
      const { status, body } = await app.send(`GET /?org=${tenant ?? ''}`, { sub: id });
      const principal = await authz.principalFor(id, { tenant });
      expect(principal && { ...principal }).toEqual(
        status === 200 ? { ...body, claims: {}, via: 'system' } : undefined,
      );
    }
  }
  expect(await authz.principalFor('ann', { tenant: 'acme' })).toMatchObject({
    roles: ['staff', 'editor'],
    permissions: ['desk', 'posts:read'],
  });
  await expect(authz.principalFor('')).rejects.toThrow('needs an id');
  await expect(authz.principalFor('ann', { tenant: '' })).rejects.toThrow('a tenant is a string');
});

it('takes no membership on trust', async () => {
  const authz = testAuthz({ policies: [] });
  expect(await authz.principalFor('ann')).toMatchObject({ id: 'ann', roles: [] });
  await expect(authz.principalFor('ann', { tenant: 'acme' })).rejects.toThrow('options.tenants');
});
