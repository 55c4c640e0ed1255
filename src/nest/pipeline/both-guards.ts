import { type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { andThen } from '../../core/maybe-promise.js';
import { AuthenticationGuard } from './authentication.guard.js';
import { AuthorizationGuard } from './authorization.guard.js';

/** The two guards, in the order in which Nest runs them where it does. */
@Injectable()
export class BothGuards {
  constructor(
    @Inject(AuthenticationGuard) private readonly authentication: AuthenticationGuard,
    @Inject(AuthorizationGuard) private readonly authorization: AuthorizationGuard,
  ) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    return andThen(
      this.authentication.canActivate(context),
      (passed) => passed && this.authorization.canActivate(context),
    );
  }
}
