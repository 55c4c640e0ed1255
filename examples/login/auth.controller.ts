import { Controller, Get, HttpCode, Post } from '@nestjs/common';
import {
  Authenticated,
  AuthenticateWith,
  CurrentToken,
  CurrentUser,
  TokenService,
} from 'nestjs-authz';
import type { User } from './users.service.js';

@Authenticated()
@Controller()
export class AuthController {
  constructor(private readonly tokens: TokenService) {}

  // The token holds only the id. Roles come from the store, so a change counts at once.
  @AuthenticateWith('local')
  @Post('login')
  @HttpCode(200)
  async login(@CurrentUser('id') id: string) {
    return { token: await this.tokens.issue({ id }) };
  }

  @Post('logout')
  @HttpCode(204)
  logout(@CurrentToken() token: string) {
    return this.tokens.revoke(token);
  }

  @Get('me')
  me(@CurrentUser() user: User) {
    return user;
  }
}
