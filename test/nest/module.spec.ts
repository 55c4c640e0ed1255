import { Controller, type ExecutionContext, Get, Injectable, Module, Scope } from '@nestjs/common';
import {
  Allow,
  anyOf,
  AuthenticateWith,
  AuthenticationGuard,
  AuthorizationGuard,
  AuthzModule,
  type AuthzOptionsFactory,
  AuthzService,
  byField,
  ImpersonationService,
  Permissions,
  Public,
  relation,
  RelationRegistry,
  Relations,
  RelationsOf,
  Resource,
  role,
  Roles,
  TokenService,
} from 'nestjs-authz';
import { startApp, startupProblems } from '../harness/app.js';
import { SECRET } from '../harness/tokens.js';

@Controller()
class Admin {
  @Roles('admin') @Get() dashboard() {}
  @Public() @Get('open') open() {}
}
const controllers = [Admin];
const admin = { roles: ['admin'] };

describe('forRootAsync', () => {
  @Injectable()
  class Settings implements AuthzOptionsFactory {
    constructor(
      readonly authz: AuthzService,
      readonly tokens: TokenService,
      readonly impersonation: ImpersonationService,
      readonly registry: RelationRegistry,
    ) {}
    async createAuthzOptions() {
      return { jwt: { secret: SECRET } };
    }
  }
  @Module({ providers: [Settings], exports: [Settings] })
  class SettingsModule {}

  it.each([
    [
      'useFactory',
      {
        imports: [SettingsModule],
        inject: [Settings],
        useFactory: (settings: Settings) => settings.createAuthzOptions(),
      },
    ],
    ['useClass', { useClass: Settings }],
    ['useExisting', { imports: [SettingsModule], useExisting: Settings }],
  ])(
    `takes %s, whose service injects the module's own with no forwardRef`,
    async (_name, options) => {
      const app = await startApp({ controllers, authz: AuthzModule.forRootAsync(options) });
      const { tokens, authz } = app.nest.get(Settings);
      expect(await app.status('GET /', await tokens.issue({ id: 1, ...admin }))).toBe(200);
      expect(await app.status('GET /', await tokens.issue({ id: 1 }))).toBe(403);
      expect(await authz.can(authz.principal({ id: 1, ...admin }), role('admin'))).toBe(true);
    },
  );

  it('needs exactly one source of options', () => {
    expect(() => AuthzModule.forRootAsync({})).toThrow('needs exactly one of');
    expect(() => AuthzModule.forRootAsync({ useClass: Settings, useExisting: Settings })).toThrow(
      'needs exactly one of',
    );
    expect(() => AuthzModule.forRootAsync({ useClass: Settings, import: [] } as any)).toThrow(
      'import is not an option',
    );
  });

  it('refuses a request-scoped dependency, which would take the guards with it', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest {
      createAuthzOptions = () => ({ jwt: { secret: SECRET } });
    }
    const authz = AuthzModule.forRootAsync({ useClass: PerRequest });
    // Nest 12 says so itself. Nest 10 and 11 would drop the guards in silence.
    await expect(startApp({ controllers, authz })).rejects.toThrow('a request-scoped provider');
  });
});

describe('start-up', () => {
  it('refuses a second forRoot, even one that looks the same', async () => {
    const options = { jwt: { secret: SECRET } };
    const problems = await startupProblems({
      authz: AuthzModule.forRoot(options),
      imports: [AuthzModule.forRoot(options)],
    });
    expect(problems).toEqual([expect.stringContaining('imported more than once')]);
  });

  it('refuses a bare import, unless forRoot is there too', async () => {
    expect(await startupProblems({ controllers, authz: AuthzModule as any })).toEqual([
      expect.stringContaining('imported without options'),
    ]);
    @Module({ imports: [AuthzModule], controllers })
    class Feature {}
    const app = await startApp({ imports: [Feature] });
    expect([await app.status('GET /', admin), await app.status('GET /', {})]).toEqual([200, 403]);
  });

  it.each<[object, string]>([
    [{ role: {} }, 'options.role is not an option. Known: jwt, authenticators, roles'],
    [{ roles: { a: { inherits: ['a'] } } }, 'options.roles.a inherits itself'],
    [
      { roles: { a: { inherits: ['b'] }, c: [] } },
      `options.roles.a inherits the unknown role 'b'. Known: a, c.`,
    ],
    [{ roles: { a: { inherits: ['constructor'] } } }, `inherits the unknown role 'constructor'`],
    [{ roles: { a: 'posts:read' } }, 'options.roles.a must be an array'],
    [{ roles: { a: [undefined] } }, 'options.roles.a[0] must be a name'],
    [{ roles: { a: { permission: [] } } }, 'options.roles.a.permission is not an option'],
    [{ roles: ['admin'] }, 'options.roles must be an object'],
    [{ roles: new Map() }, 'options.roles must be an object'],
    [
      { undeclared: 'public' },
      `options.undeclared must be 'error', 'refuse-to-start' or 'authenticated'`,
    ],
    [{ users: {} }, 'options.users.load must be a function'],
    [{ users: { load() {}, roles: [] } }, 'options.users.roles must be a key'],
    [{ mapError: {} }, 'options.mapError must be a function'],
    [{ authenticators: [class {}] }, 'options.authenticators[0] must be an object'],
    [
      { authenticators: [{ name: 'x' }] },
      'options.authenticators[0].authenticate must be a function',
    ],
    [{ authenticators: [{ authenticate() {} }] }, 'options.authenticators[0].name must be'],
    [
      { authenticators: [{ name: 'jwt', authenticate() {} }] },
      `options.authenticators[0]: the name 'jwt' is taken`,
    ],
    [{ jwt: [{ secret: SECRET }, { secret: '' }] }, 'options.jwt[1].secret must be'],
    [{ jwt: null }, 'options.jwt must be an object'],
    [{ jwt: undefined }, 'Admin.dashboard: no one can sign in'],
  ])('refuses a wrong option, and names it (%#)', async (options, problem) => {
    expect(await startupProblems({ controllers, options })).toEqual([
      expect.stringContaining(problem),
    ]);
  });

  it('refuses forRoot with nothing', async () => {
    expect(await startupProblems({ authz: AuthzModule.forRoot(undefined as any) })).toEqual([
      'options must be an object.',
    ]);
  });

  it('reports all mistakes in one error, and lists every undeclared endpoint', async () => {
    @Controller()
    class Sloppy {
      @Permissions() @Get('a') a() {}
      @Relations('post', 'author') @Get(':id') b() {}
      @AuthenticateWith('sso') @Roles('a') @Get('c') c() {}
      @Get('d') d() {}
      @AuthenticateWith('jwt') @Get('e') e() {}
    }
    const roles = { a: { inherits: ['b'] }, b: { inherits: ['a'] } };
    const problems = await startupProblems({
      controllers: [Sloppy],
      options: { jwt: { secret: '' }, roles, undeclared: 'refuse-to-start' },
    });
    expect(problems).toEqual(
      [
        'roles.a inherits itself',
        'roles.b inherits itself',
        'jwt.secret',
        'Sloppy.a: @Permissions',
        `Sloppy.b: resource 'post'`,
        `Sloppy.c: authenticator 'sso' is not configured. Known: jwt.`,
        'on Sloppy.d',
        'on Sloppy.e',
      ].map((text) => expect.stringContaining(text)),
    );
  });
});

describe('the guards', () => {
  const pass = { canActivate: () => true };

  it('can be overridden in a test', async () => {
    const app = await startApp({
      controllers,
      override: (builder) => builder.overrideProvider(AuthorizationGuard).useValue(pass),
    });
    expect([await app.status('GET /', {}), await app.status('GET /')]).toEqual([200, 401]);
  });

  it('stay closed when only the first is overridden', async () => {
    const app = await startApp({
      controllers,
      override: (builder) => builder.overrideProvider(AuthenticationGuard).useValue(pass),
    });
    expect([await app.status('GET /open'), await app.status('GET /', admin)]).toEqual([200, 401]);
  });

  it('give a plain boolean unless something had to wait', async () => {
    @RelationsOf('post')
    class PostRelations {
      load = (id: string) =>
        id === 'slow' ? Promise.resolve({ authorId: 'ann' }) : { authorId: 'ann' };
      relations = { author: byField('authorId') };
    }
    @Controller('posts')
    class Posts {
      @Allow(anyOf(role('admin'), relation('post', 'author'))) @Get(':id') read(
        @Resource() _post: object,
      ) {}
    }
    const app = await startApp({ controllers: [Admin, Posts], providers: [PostRelations] });
    const results: unknown[] = [];
    for (const guard of [app.nest.get(AuthenticationGuard), app.nest.get(AuthorizationGuard)]) {
      const canActivate = guard.canActivate.bind(guard);
      guard.canActivate = (context: ExecutionContext) =>
        (results[results.length] = canActivate(context));
    }
    await app.send('GET /open').expect(200);
    await app.send('GET /', admin).expect(200);
    await app.send('GET /posts/1', { sub: 'ann' }).expect(200);
    await app.send('GET /posts/slow', { sub: 'ann' }).expect(200);
    expect(results).toEqual([true, true, true, true, true, true, true, expect.any(Promise)]);
  });
});
