import { Module } from '@nestjs/common';
import { Keyv } from 'keyv';
import { AuthzModule, passportAuth } from 'nestjs-authz';
import { randomBytes } from 'node:crypto';
import { AuthController } from './auth.controller.js';
import { LocalStrategy } from './local.strategy.js';
import { UsersController } from './users.controller.js';
import { UsersModule, UsersService } from './users.service.js';

@Module({
  imports: [
    UsersModule,
    AuthzModule.forRootAsync({
      imports: [UsersModule],
      inject: [UsersService],
      useFactory: (users: UsersService) => ({
        // A real app reads its secret from the environment, and gives Keyv a store such as Redis.
        jwt: { secret: randomBytes(32).toString('hex'), expiresIn: '15m' },
        revocation: { store: new Keyv() },
        authenticators: [passportAuth('local', { default: false })],
        users: { load: ({ id }) => users.findActive(id), roles: 'roles' },
        strict: '0.3',
      }),
    }),
  ],
  controllers: [AuthController, UsersController],
  providers: [LocalStrategy],
})
export class AppModule {}
