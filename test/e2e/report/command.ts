import { Module, type ModuleMetadata, type Type } from '@nestjs/common';
import { AuthzModule, type AuthzOptions } from 'nestjs-authz';
import { argumentsOf } from '../../../src/cli/arguments.js';
import { runOn } from '../../../src/cli/run.js';
import { deviceAuth, PostRelations, PostsController, ROLES } from './blog.js';

export function moduleOf(metadata: ModuleMetadata): Type {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

export function blogWith(options: AuthzOptions = {}, ...controllers: Type[]): Type {
  const own = { jwt: { secret: undefined }, roles: ROLES, authenticators: [deviceAuth] };
  return moduleOf({
    imports: [AuthzModule.forRoot({ ...own, ...options })],
    controllers: [PostsController, ...controllers],
    providers: [PostRelations],
  });
}

/** The command, on a module that is imported already. */
export function command(root: Type, name: string, ...options: string[]) {
  return runOn(root, argumentsOf([name, 'app.module.js', ...options])!, false);
}
