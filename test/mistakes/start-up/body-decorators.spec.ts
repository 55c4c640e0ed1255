import { Body, Controller, createParamDecorator, type ExecutionContext } from '@nestjs/common';
import { Patch } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { Can, Changes, Policy, role, signedIn } from 'nestjs-authz';
import type { AppSpec } from '../../harness/app.js';
import { caller, expectServed, problemsAt, stoppedAtStartup } from '../harness.js';

@Policy('post')
class PostPolicy {
  load = () => ({ id: 1, locked: true });
  actions = { update: signedIn() };
  fields = { read: ['id', 'title', 'locked'], write: ['title', { locked: role('admin') }] };
}

function appOf(parameter: ParameterDecorator, more: MethodDecorator[] = [Patch(':id')]): AppSpec {
  @Controller()
  class Posts {
    @Can('post', 'update') write(@parameter changes: object) {
      return { id: 1, locked: true, ...changes };
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Posts.prototype, 'write')!;
  for (const decorate of more) decorate(Posts.prototype, 'write', descriptor);
  return { controllers: [Posts], providers: [PostPolicy] };
}

const custom = (read: (context: ExecutionContext, data: string) => unknown, data?: any) =>
  createParamDecorator((given: string, context) => read(context, given))(data);
const from = (read: (data: string, context: ExecutionContext) => unknown, data?: any) =>
  createParamDecorator(read)(data);
const request = (context: ExecutionContext) => context.switchToHttp().getRequest();

stoppedAtStartup('a decorator that gives the body a default', {
  code: 'write_unchecked',
  place: 'Posts.write',
  fix: '@Body(pipe)',
  mistaken: appOf(from((_data, context) => ({ locked: false, ...request(context).body }))),
  harm: (app) => app.send('PATCH /1', caller('ann')).send({}).expect(200, { id: 1, locked: false }),
  corrected: appOf(Body({ transform: (body: object) => ({ locked: false, ...body }) })),
  async served(app) {
    await app.send('PATCH /1', caller('ann')).send({}).expect(403);
    const admin = caller('root', { roles: ['admin'] });
    await app.send('PATCH /1', admin).send({}).expect(200, { id: 1, locked: false });
  },
});

const field = (name: string) => from((data, context) => request(context).body[data], name);

it.each<[string, ParameterDecorator, MethodDecorator[]?]>([
  ['a writable field', from((_data, context) => request(context).body.locked ?? false)],
  ['a writable field by its name', field('locked')],
  [
    'a body that it has destructured',
    from((_data, context) => {
      const { body } = request(context);
      return structuredClone(body);
    }),
  ],
  ['a message', from((_data, context) => context.switchToRpc().getData()), [MessagePattern('m')]],
  [
    'what another function reads, under @Changes',
    custom((context) => request(context).body),
    [Patch(':id'), Changes('post')],
  ],
])('finds a decorator that gives %s', async (...[, parameter, more]) => {
  expect(await problemsAt(appOf(parameter, more))).toEqual([
    expect.stringContaining('custom decorator, in parameter 1'),
  ]);
});

it.each<[string, ParameterDecorator, MethodDecorator[]?]>([
  ['the user', from((_data, context) => /* not the body */ request(context).user)],
  ['a field that is no change', from((_data, context) => request(context).body?.orgId)],
  ['such a field by its name', field('orgId')],
  [
    'such a field of a body that it has destructured',
    from((_data, context) => {
      const { body, headers } = request(context);
      return (body && body.orgId) ?? headers.org;
    }),
  ],
  [
    'a body that holds no changes',
    from((_data, context) => request(context).body),
    [Patch(':id'), Changes(false)],
  ],
])('leaves alone a decorator that gives %s', (...[, parameter, more]) =>
  expectServed(appOf(parameter, more)),
);
