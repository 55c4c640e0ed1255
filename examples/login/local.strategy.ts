import { Injectable } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import { Strategy } from 'passport-local';
import { UsersService } from './users.service.js';

@Injectable()
export class LocalStrategy extends PassportStrategy(Strategy) {
  constructor(private readonly users: UsersService) {
    super();
  }

  // A JSON body may hold a number or a boolean where a string is expected.
  validate(username: unknown, password: unknown) {
    return this.users.findByPassword(String(username), String(password));
  }
}
