import { Controller, Get, Module } from '@nestjs/common';
import {
  Allow,
  anyOf,
  Authenticated,
  type AuthzOptions,
  not,
  OptionalAuth,
  permission,
  Permissions,
  Policy,
  Public,
  role,
  Roles,
  type Rule,
} from 'nestjs-authz';
import { startApp } from '../../harness/app.js';
import { ROLES } from '../report/blog.js';
import { found, foundIn, TENANTS } from './found.js';

describe('rule_not_enforced', () => {
  it('finds modules, getters, static and inherited methods, and entries of the endpoints option', async () => {
    @Roles('admin')
    @Module({})
    class AdminModule {}
    @Authenticated()
    class Base {
      @Roles('admin') refund() {}
    }
    class Billing extends Base {
      override refund() {}
    }
    class Ledger {
      @Roles('admin') static wipe() {}
      @Roles('admin') get total() {
        throw new Error('No getter is run');
      }
      close() {}
    }
    @Controller()
    class Misplaced {
      @Roles('admin') @Get() list() {}
    }
    const endpoints = [{ controller: Ledger, handler: 'close', use: [Roles('admin')] }];
    const providers = [Billing, Ledger, Misplaced];
    const all = await found({ imports: [AdminModule], providers, options: { endpoints } });
    expect(all.map((one) => one.replace('rule_not_enforced:', '')).sort()).toEqual([
      'AdminModule',
      'Billing',
      'Billing.refund',
      'Ledger.close',
      'Ledger.total',
      'Ledger.wipe',
      'Misplaced.list',
    ]);
  });

  it('passes helpers, dropped routes, an empty controller, and declarations that ask nothing', async () => {
    class Crud {
      @Roles('admin') @Get('a') list() {}
      @Roles('admin') @Get('b') remove() {}
    }
    @Roles('admin')
    @Controller()
    class ReadOnly extends Crud {
      override remove() {}
      helper() {}
    }
    @Roles('admin')
    @Controller()
    class Empty {}
    @Public()
    class Jobs {
      @OptionalAuth() run() {}
    }
    expect(await found({ controllers: [ReadOnly, Empty], providers: [Jobs] })).toEqual([]);
  });
});

describe('inherited_open', () => {
  class Base {
    @Public() @Get('open') open() {}
    @Authenticated() @Get('any') any() {}
    @Roles('reader') @Get('reader') reader() {}
    @Roles('admin') @Get('admin') admin() {}
    @Permissions('posts:read') @Get('added') added() {}
    @Get('bare') bare() {}
  }
  const places = (...names: string[]) => names.map((name) => `inherited_open:${name}`);

  it('names each handler that lets in a caller whom the subclass refuses', async () => {
    @Roles('admin')
    @Controller()
    class Admin extends Base {}
    const app = await startApp({ controllers: [Admin], options: { roles: ROLES } });
    const open: string[] = [];
    for (const name of ['open', 'any', 'reader', 'admin', 'added', 'bare'])
      if ((await app.status(`GET /${name}`, { roles: ['reader'] })) === 200) open.push(name);
    expect(open).toEqual(['open', 'any', 'reader']);
    expect(foundIn(app)).toEqual(places(...open.map((name) => `Admin.${name}`)));
  });

  it('counts @Authenticated, a class in between, and the endpoints option', async () => {
    @Authenticated()
    class Middle extends Base {}
    @Controller('a')
    class Members extends Middle {}
    @Controller('b')
    class Foreign extends Base {}
    const endpoints = [{ controller: Foreign, use: [Authenticated()] }];
    expect(await found({ controllers: [Members, Foreign], options: { endpoints } })).toEqual(
      places('Members.open', 'Foreign.open'),
    );
  });

  it(`passes a stricter handler, a subclass that declares again, and a class's own exception`, async () => {
    class Library {
      @Roles('editor') @Get('a') stricter() {}
      @Public() @Get('b') overridden() {}
      @Public() @Get('c') listed() {}
    }
    @Roles('reader')
    @Controller()
    class Own extends Library {
      @Public() @Get('b') override overridden() {}
      @Public() @Get('d') own() {}
    }
    const endpoints = [{ controller: Own, handler: 'listed', use: [Public()] }];
    expect(await found({ controllers: [Own], options: { roles: ROLES, endpoints } })).toEqual([]);
  });
});

describe('unknown_name', () => {
  const roles = {
    admin: ['*'],
    hr: ['posts:read', 'posts:*', 'cats:read', 'cars:*'],
    tier1: [],
  };
  const hints = async (rule: Rule, options: AuthzOptions = { roles }) => {
    @Controller()
    class Subject {
      @Allow(rule) @Get() get() {}
    }
    const { logs } = await startApp({ controllers: [Subject], options });
    return logs.flatMap((line) => /Did you mean '(.*?)'/.exec(line)?.[1] ?? []);
  };

  it.each([
    [role('amdin'), 'admin'],
    [role('admins'), 'admin'],
    [role('HR'), 'hr'],
    [anyOf(role('hr'), not(role('admn'))), 'admin'],
    [permission('posts:raed'), 'posts:read'],
    [permission('post:read'), 'posts:read'],
    [permission('psots:delete'), 'posts:delete'],
  ])('finds a slip in %j', async (rule, meant) => {
    expect(await hints(rule)).toEqual([meant]);
  });

  it('passes names that are far, short, numbered or under a wildcard, and an app with no role map', async () => {
    const sound = anyOf(
      role('admin', 'auditor', 'pr', 'tier2'),
      permission('posts:delete', 'posts:x', 'cars:read', 'billing:read'),
    );
    expect(await hints(sound)).toEqual([]);
    expect(await hints(role('amdin'), {})).toEqual([]);
  });

  it('looks into policies and options', async () => {
    @Policy('post')
    class PostPolicy {
      actions = { read: role('admin'), update: role('amdin') };
      fields = { read: [{ notes: permission('posts:raed') }], write: [{ pin: role('admn') }] };
    }
    const options = {
      roles,
      users: { load: () => ({}), roles: 'roles' },
      impersonation: { allow: role('Admin') },
      tenants: { ...TENANTS, grantable: { permissions: ['post:read'] } },
    };
    expect(await found({ providers: [PostPolicy], options })).toEqual([
      'unknown_name:PostPolicy.actions.update',
      'unknown_name:PostPolicy.fields.read.notes',
      'unknown_name:PostPolicy.fields.write.pin',
      'unknown_name:options.impersonation.allow',
      'unknown_name:options.tenants.grantable',
    ]);
  });
});

describe('options that set no limit', () => {
  const load = () => ({});
  const allow = role('support');
  it.each<[AuthzOptions, string[]]>([
    [
      { tenants: { ...TENANTS, grantable: undefined } },
      ['tenant_grants_unbounded:options.tenants'],
    ],
    [{ tenants: TENANTS }, []],
    [
      { users: { load }, impersonation: { allow } },
      ['impersonation_unbounded:options.impersonation'],
    ],
    [{ users: { load } }, []],
    [{ users: { load, roles: 'roles' }, impersonation: { allow } }, []],
    [{ users: { load, permissions: 'rights' }, impersonation: { allow } }, []],
    [{ users: { load }, impersonation: { allow, canImpersonate: () => false } }, []],
  ])('%j gives %j', async (options, expected) => {
    expect(await found({ options })).toEqual(expected);
  });
});
