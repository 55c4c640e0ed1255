import {
  applyDecorators,
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Post,
  SetMetadata,
  UseGuards,
} from '@nestjs/common';
import { APP_GUARD, Reflector } from '@nestjs/core';
import { AuthGuard, PassportModule } from '@nestjs/passport';
import { Authenticated, AuthenticateWith, passportAuth, Public, Roles } from 'nestjs-authz';
import { JwtStrategy, LocalStrategy } from '../../../docs/app/strategies.js';
import { PLATFORMS, startApp } from '../../../harness/app.js';

const reflector = new Reflector();
const declared = (key: string, context: ExecutionContext) =>
  reflector.getAllAndOverride(key, [context.getHandler(), context.getClass()]);

@Injectable()
class OldAuthGuard extends AuthGuard('jwt') {
  override canActivate(context: ExecutionContext) {
    return declared('isPublic', context) ?? super.canActivate(context);
  }
}

class OldRolesGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    const { user } = context.switchToHttp().getRequest();
    return declared('roles', context)?.some((role: string) => user.roles?.includes(role)) ?? true;
  }
}

const BothPublic = () => applyDecorators(SetMetadata('isPublic', true), Public());

describe.each(PLATFORMS)('an app that is halfway through the move, on %s', (platform) => {
  it.each(['global', 'route'])('enforces its old %s guards beside the new rules', async (kind) => {
    const guards = [OldAuthGuard, OldRolesGuard];

    @UseGuards(...(kind === 'route' ? guards : []))
    @Controller()
    class Halfway {
      @BothPublic() @Get('health') health() {}
      @Get('undeclared') undeclared() {}
      @SetMetadata('roles', ['admin']) @Get('old') old() {}
      @Roles('admin') @Get('moved') moved() {}
    }
    const app = await startApp({
      platform,
      imports: [PassportModule.register({})],
      controllers: [Halfway],
      providers: [
        JwtStrategy,
        ...(kind === 'global' ? guards.map((useClass) => ({ provide: APP_GUARD, useClass })) : []),
      ],
      options: {
        jwt: undefined,
        authenticators: [passportAuth('jwt')],
        undeclared: 'authenticated',
      },
    });
    const answers = async (route: string) => [
      await app.status(route),
      await app.status(route, { roles: ['reader'] }),
      await app.status(route, { roles: ['admin'] }),
    ];
    expect(await answers('GET /health')).toEqual([200, 200, 200]);
    expect(await answers('GET /undeclared')).toEqual([401, 200, 200]);
    expect(await answers('GET /old')).toEqual([401, 403, 200]);
    expect(await answers('GET /moved')).toEqual([401, 403, 200]);
  });
});

it("shows a failed login to the root module's APP_GUARD, and not to a route's guard", async () => {
  const seen: string[] = [];
  const counter = (name: string): CanActivate => ({ canActivate: () => seen.push(name) > 0 });

  @Controller()
  class Login {
    @AuthenticateWith('local')
    @Authenticated()
    @UseGuards(counter('route'))
    @Post('login')
    login() {}
  }
  const app = await startApp({
    controllers: [Login],
    providers: [LocalStrategy, { provide: APP_GUARD, useValue: counter('global') }],
    options: { authenticators: [passportAuth('local', { default: false })] },
  });
  await app.send('POST /login').send({ username: 'ann', password: 'wrong' }).expect(401);
  expect(seen).toEqual(['global']);
});
