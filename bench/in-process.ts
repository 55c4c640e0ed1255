import {
  Controller,
  type ExecutionContext,
  Get,
  type INestApplicationContext,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import {
  Allow,
  anyOf,
  AuthenticationGuard,
  AuthorizationGuard,
  AuthzModule,
  type AuthzOptions,
  byField,
  Permissions,
  relation,
  RelationsOf,
  role,
  Roles,
} from 'nestjs-authz';

export const adminOrAuthor = anyOf(role('admin'), relation('post', 'author'));
export const post = { authorId: 'user-0' };

@RelationsOf('post')
class PostRelations {
  load = (): object => post;
  relations = { author: byField('authorId') };
}

@Controller()
class PostsController {
  @Roles('editor') @Get('role') role(): void {}
  @Permissions('posts:last') @Get('permission') permission(): void {}
  @Allow(adminOrAuthor) @Get(':id') author(): void {}
}

export interface Guards {
  readonly app: INestApplicationContext;
  /** Runs both guards as Nest would, with no server. */
  pass(context: ExecutionContext): boolean;
}

export async function guardsWith(options: AuthzOptions): Promise<Guards> {
  const module = {
    module: class App {},
    imports: [AuthzModule.forRoot(options)],
    controllers: [PostsController],
    providers: [PostRelations],
  };
  const app = await NestFactory.createApplicationContext(module, { logger: false });
  const first = app.get(AuthenticationGuard);
  const second = app.get(AuthorizationGuard);
  return {
    app,
    pass: (context) => first.canActivate(context) === true && second.canActivate(context) === true,
  };
}

/** A string that V8 has not seen, as the HTTP parser gives: its hash is not known yet. */
export function fresh(text: string): string {
  return Buffer.from(text, 'latin1').toString('latin1');
}

export function callOf(handler: keyof PostsController, token: string): ExecutionContext {
  const request = {
    method: 'GET',
    headers: { authorization: fresh(`Bearer ${token}`) },
    params: { id: '1' },
  };
  return new ExecutionContextHost(
    [request, {}],
    PostsController,
    PostsController.prototype[handler],
  );
}
