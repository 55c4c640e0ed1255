// One process of an app that revokes through Redis. revocation.spec.ts bundles and starts it.
import 'reflect-metadata';
import KeyvRedis from '@keyv/redis';
import { Controller, Get, Inject, Module, Param, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Keyv } from 'keyv';
import {
  Authenticated,
  AuthzModule,
  CurrentToken,
  CurrentUser,
  Public,
  TokenService,
} from '../../src/index.js';

@Controller()
class SessionController {
  constructor(@Inject(TokenService) private readonly tokens: TokenService) {}

  @Public()
  @Post('login/:id')
  login(@Param('id') id: string) {
    return this.tokens.issue({ id });
  }

  @Authenticated()
  @Get('me')
  me() {}

  @Authenticated()
  @Post('logout')
  logout(@CurrentToken() token: string) {
    return this.tokens.revoke(token);
  }

  @Authenticated()
  @Post('logout-everywhere')
  logoutEverywhere(@CurrentUser('id') id: string) {
    return this.tokens.revokeAll(id);
  }
}

const { REDIS_URL, NAMESPACE, JWT_SECRET } = process.env;
const store = new Keyv(new KeyvRedis(REDIS_URL), { namespace: NAMESPACE });

@Module({
  imports: [AuthzModule.forRoot({ jwt: { secret: JWT_SECRET }, revocation: { store } })],
  controllers: [SessionController],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
await app.listen(0, '127.0.0.1');
process.send!(await app.getUrl());
// With no process.exit(): the process ends only if nothing is left that keeps it alive.
process.once('disconnect', () => void app.close().then(() => store.disconnect()));
