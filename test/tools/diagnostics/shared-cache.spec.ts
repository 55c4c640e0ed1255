import { CacheInterceptor, CacheKey, CacheModule } from '@nestjs/cache-manager';
import {
  Controller,
  createParamDecorator,
  type ExecutionContext,
  Get,
  Headers,
  Injectable,
  type ModuleMetadata,
  Post,
  Query,
  Req,
  Scope,
  type Type,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import {
  Authenticated,
  AuthzModule,
  CurrentUser,
  OptionalAuth,
  Public,
  RelationsOf,
  Resource,
  Roles,
} from 'nestjs-authz';
import { command, moduleOf } from '../cli/command.js';
import { type AppSpec, startApp, startupProblems } from '../../harness/app.js';
import { SECRET } from '../../harness/tokens.js';
import { found, foundIn } from './found.js';
import { FolderPolicy, postPolicy, PressController } from '../report/press.js';

const imports = [CacheModule.register()];
const caller = (sub: string) => ({ sub, exp: 4_000_000_000 });
const nothing = () => {};

function me(onClass: ClassDecorator = nothing, onHandler: MethodDecorator = nothing) {
  @onClass
  @Controller()
  class Me {
    @onHandler @Authenticated() @Get('me') get(@CurrentUser('id') id: string) {
      return { id };
    }
  }
  return [Me];
}

@Injectable({ scope: Scope.REQUEST })
class Renamed extends CacheInterceptor {}

const everywhere = (provider: object): ModuleMetadata => ({
  controllers: me(),
  providers: [CacheInterceptor, { provide: APP_INTERCEPTOR, ...provider } as any],
});
const DECLARED: [string, ModuleMetadata][] = [
  ['on the handler', { controllers: me(nothing, UseInterceptors(CacheInterceptor)) }],
  ['on the class', { controllers: me(UseInterceptors(CacheInterceptor)) }],
  ['as APP_INTERCEPTOR', everywhere({ useClass: CacheInterceptor })],
  ['as an alias', everywhere({ useExisting: CacheInterceptor })],
  ['as a request-scoped subclass', everywhere({ useClass: Renamed, scope: Scope.REQUEST })],
  ['with a fixed key', { controllers: me(UseInterceptors(CacheInterceptor), CacheKey('me')) }],
];

async function secondAnswer(spec: AppSpec) {
  const app = await startApp({ imports, ...spec });
  await app.send('GET /me', caller('ann')).expect(200, { id: 'ann' });
  return [(await app.send('GET /me', caller('bob'))).body.id, foundIn(app)];
}

it.each<[string, AppSpec]>([
  ...DECLARED,
  [
    'in main.ts',
    {
      controllers: me(),
      providers: [CacheInterceptor],
      beforeInit: (nest) => nest.useGlobalInterceptors(nest.get(CacheInterceptor)),
    },
  ],
])(`finds the cache %s, which gives Bob Ann's answer`, async (_, spec) => {
  expect(await secondAnswer(spec)).toEqual(['ann', ['shared_cache:Me.get']]);
});

it.each(DECLARED)('the command finds it %s, with nothing running', async (_, metadata) => {
  const authz = AuthzModule.forRoot({ jwt: { secret: SECRET } });
  const app = moduleOf({ ...metadata, imports: [authz, ...imports] });
  expect((await command(app, 'routes', '--strict')).errors).toEqual([
    expect.stringContaining('[shared_cache]'),
  ]);
});

it('passes a key for each caller', async () => {
  const idIn = (context: ExecutionContext) => context.switchToHttp().getRequest().user.id;
  @Injectable()
  class PerCaller extends CacheInterceptor {
    protected override trackBy(context: ExecutionContext) {
      return idIn(context);
    }
  }
  expect(await secondAnswer({ controllers: me(UseInterceptors(PerCaller)) })).toEqual(['bob', []]);
  const keyed = me(UseInterceptors(CacheInterceptor), CacheKey(idIn));
  expect(await secondAnswer({ controllers: keyed })).toEqual(['bob', []]);
});

it('never starts a @CanList endpoint under it, whatever is allowed', async () => {
  const spec = (interceptor: Type): AppSpec => ({
    imports,
    controllers: [PressController],
    providers: [FolderPolicy, postPolicy(), { provide: APP_INTERCEPTOR, useClass: interceptor }],
    options: { strict: { allow: ['shared_cache'] } },
  });
  expect(await startupProblems(spec(CacheInterceptor))).toEqual([
    expect.stringMatching(/^PressController.list: @CanList .* the URL alone/),
  ]);
  @Injectable()
  class Keyed extends CacheInterceptor {
    protected override trackBy(context: ExecutionContext) {
      const { url, user } = context.switchToHttp().getRequest();
      return `${user?.id} ${url}`;
    }
  }
  const app = await startApp(spec(Keyed));
  const rowsOf = async (id: string) => (await app.send('GET /posts', caller(id))).body.length;
  expect([await rowsOf('ann'), await rowsOf('bob')]).toEqual([2, 1]);
});

it('tells the handlers that can see the caller from those that cannot', async () => {
  const User = createParamDecorator((_, context) => context.switchToHttp().getRequest().user);
  const Page = createParamDecorator((_, context) => context.switchToHttp().getRequest().query.page);
  @RelationsOf('post')
  class Posts {
    load = (id: string) => ({ id });
  }
  @Roles('admin')
  @UseInterceptors(CacheInterceptor)
  @Controller()
  class Cached {
    @Get('a') request(@Req() _request: unknown) {}
    @Get('b') custom(@User() _user: unknown) {}
    @Get('c') header(@Headers('authorization') _header: string) {}
    @OptionalAuth() @Get('d') optional(@CurrentUser() _user: unknown) {}
    @CacheKey('post') @Get('e/:id') fixed(@Resource('post') _post: unknown) {}

    @Get('f') stats(@Query('year') _year: string, @Page() _page: unknown) {}
    @Get('g/:id') post(@Resource('post') _post: unknown, @Headers('accept') _accept: string) {}
    @Post('h') write(@CurrentUser() _user: unknown) {}
    @Public() @Get('i') open(@Req() _request: unknown) {}
  }
  expect(await found({ imports, controllers: [Cached], providers: [Posts] })).toEqual(
    ['request', 'custom', 'header', 'optional', 'fixed'].map(
      (name) => `shared_cache:Cached.${name}`,
    ),
  );
});
