import { Injectable, UnauthorizedException } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import { ExtractJwt, Strategy as Jwt } from 'passport-jwt';
import { Strategy as Local } from 'passport-local';
import { SECRET } from '../../harness/tokens.js';

@Injectable()
export class JwtStrategy extends PassportStrategy(Jwt) {
  constructor() {
    super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: SECRET });
  }

  validate({ sub, roles }: { sub: string; roles: string[] }) {
    return { userId: sub, roles };
  }
}

@Injectable()
export class LocalStrategy extends PassportStrategy(Local) {
  validate(): never {
    throw new UnauthorizedException();
  }
}
