import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { andThen } from '../../core/maybe-promise.js';
import { Pipeline } from './pipeline.js';

/** Finds out who is calling. `AuthzModule` registers it globally, before `AuthorizationGuard`. */
@Injectable()
export class AuthenticationGuard implements CanActivate {
  /** @internal */
  constructor(@Inject(Pipeline) private readonly pipeline: Pipeline) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    return this.pipeline.authenticate(context);
  }
}

/** Decides whether the caller may reach the endpoint. `AuthzModule` registers it globally. */
@Injectable()
export class AuthorizationGuard implements CanActivate {
  /** @internal */
  constructor(@Inject(Pipeline) private readonly pipeline: Pipeline) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    return this.pipeline.authorize(context);
  }
}

/** Runs the two guards in their order, for the places where Nest runs none. */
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
