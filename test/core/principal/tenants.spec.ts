import { Controller, Get } from '@nestjs/common';
import {
  Allow,
  anyOf,
  Authenticated,
  AuthzService,
  byField,
  CurrentPrincipal,
  OptionalAuth,
  Permissions,
  type Principal,
  Public,
  relation,
  RelationsOf,
  Resource,
  role,
  Roles,
} from 'nestjs-authz';
import { PLATFORMS, startApp, type TestApp } from '../../harness/app.js';

const MEMBERS = new Map([
  ['ann@acme', { roles: ['admin'] }],
  ['ann@7', { permissions: ['docs:read'] }],
  ['bob@acme', {}],
  ['root@acme', {}],
]);
const DOCS: Record<string, object> = {
  acme: { orgId: 'acme', authorId: 'bob' },
  seven: { orgId: 7, authorId: 'bob' },
  orphan: { orgId: null, authorId: 'bob' },
  bare: { authorId: 'bob' },
};
const canEdit = anyOf(role('admin'), relation('doc', 'author'));

@RelationsOf('doc')
class DocRelations {
  tenant = 'orgId';
  load = (id: string) => DOCS[id];
  relations = { author: byField('authorId') };
}

@Controller()
class Docs {
  constructor(private readonly authz: AuthzService) {}
  @OptionalAuth() @Get('me') me(@CurrentPrincipal() principal?: Principal) {
    return {
      tenant: principal?.tenant,
      roles: principal?.roles,
      permissions: principal?.permissions,
    };
  }
  @Public() @Get('open') open() {}
  @Roles('admin') @Get('settings') settings() {}
  @Allow(canEdit) @Get('edit/:id') edit() {}
  @Permissions('docs:read') @Get('read/:id') read(@Resource('doc') _doc: object) {}
  @Authenticated() @Get('list') list(@CurrentPrincipal() principal: Principal) {
    return this.authz.filter(principal, canEdit, Object.values(DOCS));
  }
}

describe.each(PLATFORMS)('tenants on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      platform,
      controllers: [Docs],
      providers: [DocRelations],
      options: {
        roles: { admin: ['*'], staff: ['help'] },
        tenants: {
          of: (call) => call.query.org,
          async grants({ id }, tenant) {
            if (tenant === 'broken') throw new Error('the database is down');
            return MEMBERS.get(`${id}@${tenant}`) ?? null;
          },
        },
      },
    });
  });
  const ann = { sub: 'ann' };
  const bob = { sub: 'bob' };
  const root = { sub: 'root', roles: ['admin'] };

  it(`add a member's grants to their own, for that call alone`, async () => {
    const staff = { ...ann, roles: ['staff'] };
    await app
      .send('GET /me?org=acme', staff)
      .expect(200, { tenant: 'acme', roles: ['staff', 'admin'], permissions: ['help', '*'] });
    await app
      .send('GET /me?org=7', staff)
      .expect(200, { tenant: '7', roles: ['staff'], permissions: ['docs:read', 'help'] });
    await app.send('GET /me', staff).expect(200, { roles: ['staff'], permissions: ['help'] });
    await app.send('GET /me?org=acme').expect(200, {});
  });

  it.each([
    ['a role counts in its tenant', 'settings?org=acme', ann, 200],
    ['and not in another', 'settings?org=7', ann, 403],
    ['nor in none', 'settings', ann, 403],
    ['nor with an empty name', 'settings?org=', ann, 403],
    ['nor with two names', 'settings?org=acme&org=7', ann, 403],
    ['a non-member is refused', 'me?org=7', bob, 403],
    ['an admin too', 'me?org=7', root, 403],
    ['but not on a public route', 'open?org=7', bob, 200],
    ['an error in grants is no pass', 'me?org=broken', ann, 500],
    [`an admin reaches the tenant's object`, 'edit/acme?org=acme', ann, 200],
    [`and not another tenant's`, 'edit/seven?org=acme', ann, 404],
    ['nor does a global admin', 'edit/seven?org=acme', root, 404],
    ['nor its author', 'edit/seven?org=acme', bob, 404],
    ['the author reaches it in its tenant', 'edit/acme?org=acme', bob, 200],
    ['and not with no tenant', 'edit/acme', bob, 404],
    ['nor does a global admin then', 'edit/acme', root, 404],
    ['an object with a null tenant is out of reach', 'edit/orphan', root, 404],
    ['and one with none', 'edit/bare', root, 404],
    ['@Resource takes an object of the tenant', 'read/seven?org=7', ann, 200],
    ['and no other', 'read/acme?org=7', ann, 404],
  ])('%s', async (_name, path, caller, status) => {
    expect(await app.status(`GET /${path}`, caller)).toBe(status);
  });

  it(`answer alike for another tenant's object and for none`, async () => {
    expect((await app.send('GET /edit/seven?org=acme', ann)).text).toBe(
      (await app.send('GET /edit/nothing?org=acme', ann)).text,
    );
  });

  it('hold in filter, can, authorize and where', async () => {
    await app.send('GET /list?org=acme', root).expect(200, [DOCS.acme]);
    await app.send('GET /list', root).expect(200, []);
    const authz = app.nest.get(AuthzService);
    const job = authz.principal({ id: 'job', roles: ['admin'], tenant: 7 });
    expect(
      await Promise.all(
        [DOCS.seven, DOCS.acme, undefined].map((doc) => authz.can(job, canEdit, doc)),
      ),
    ).toEqual([true, false, false]);
    await expect(authz.authorize(job, canEdit, DOCS.acme)).rejects.toMatchObject({ status: 404 });
    expect(await authz.where(job, canEdit)).toEqual({ kind: 'id', path: ['orgId'], id: '7' });
    expect(await authz.where({ ...job, tenant: undefined }, canEdit)).toEqual({ kind: 'none' });
  });
});
