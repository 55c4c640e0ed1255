import { Controller, Get, Inject, type NestInterceptor, Res, type Type } from '@nestjs/common';
import { AuthzService, type ListFilter, Where } from 'nestjs-authz';
import { map } from 'rxjs';
import type { AppSpec } from '../../harness/app.js';
import { options, postPolicy, UserPolicy } from './world.js';

export interface Given {
  /** Under `@CanList`. */
  where: ListFilter<any, any>;
  authz: AuthzService;
  /** Where the handler is declared with `{ res: true }`. */
  res: any;
}

interface More extends AppSpec {
  policy?: Type;
  route?: MethodDecorator;
  res?: true;
}

/** An app whose one handler, `Posts.answer`, has these decorators. It takes `@Where()` if `answer` names it. */
export function appWith(
  decorators: MethodDecorator[],
  answer: (given: Given) => unknown,
  { policy = postPolicy(), route = Get(), res, ...spec }: More = {},
): AppSpec {
  const isList = /^(async )?\([^)]*\bwhere\b/.test(String(answer));
  @Controller()
  class Posts {
    constructor(@Inject(AuthzService) readonly authz: AuthzService) {}
    answer(where: any, res: any) {
      return answer({ where, res, authz: this.authz });
    }
  }
  if (isList) Where()(Posts.prototype, 'answer', 0);
  if (res) Res({ passthrough: true })(Posts.prototype, 'answer', 1);
  const descriptor = Object.getOwnPropertyDescriptor(Posts.prototype, 'answer');
  Reflect.decorate([...decorators, route], Posts.prototype, 'answer', descriptor);
  return {
    ...spec,
    controllers: [Posts],
    providers: [policy, ...(spec.providers ?? [UserPolicy])],
    options: { ...options, ...spec.options },
  };
}

/** An interceptor that changes each answer. */
export function changing(change: (answer: any) => unknown): NestInterceptor {
  return { intercept: (_context, next) => next.handle().pipe(map(change)) };
}
