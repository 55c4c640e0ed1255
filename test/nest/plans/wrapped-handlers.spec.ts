import { Controller, Get, Param, type Type } from '@nestjs/common';
import { RouterExecutionContext } from '@nestjs/core/router/router-execution-context.js';
import {
  AccessReport,
  byField,
  Permissions,
  Public,
  Relations,
  RelationsOf,
  Resource,
  Roles,
} from 'nestjs-authz';
import { startApp, startupProblems, type TestApp } from '../../harness/app.js';

type Method = (...args: any[]) => unknown;
const admin = { roles: ['admin'] };

function copyMetadata(from: object, to: object): void {
  for (const key of Reflect.getMetadataKeys(from))
    Reflect.defineMetadata(key, Reflect.getMetadata(key, from), to);
}

/** Makes a method for each route, which calls the decorated one, as a typed router does. */
function Router(
  routes: string[],
  { types = true, separator = '_', named = false } = {},
): MethodDecorator {
  return (target: any, key, { value }: PropertyDescriptor) => {
    for (const route of routes) {
      const name = `${String(key)}${separator}${route.split('/')[0]}`;
      target[name] = function (...args: unknown[]) {
        return value.apply(this, args);
      };
      if (named) Object.defineProperty(target[name], 'name', { value: name });
      copyMetadata(value, target[name]);
      const args = Reflect.getMetadata('__routeArguments__', target.constructor, key);
      Reflect.defineMetadata('__routeArguments__', args, target.constructor, name);
      const paramtypes = Reflect.getMetadata('design:paramtypes', target, key);
      if (types) Reflect.defineMetadata('design:paramtypes', paramtypes, target, name);
      Get(route)(target, name, Object.getOwnPropertyDescriptor(target, name)!);
    }
  };
}

/** Wraps each handler as Nest binds it, as tracing does. */
async function traced(controller: Type, name: string, copies = true): Promise<TestApp> {
  const prototype = RouterExecutionContext.prototype as unknown as { create: Method };
  const { create } = prototype;
  prototype.create = function (instance, callback: Method, ...rest) {
    const wrapper = function (this: unknown, ...args: unknown[]) {
      return callback.apply(this, args);
    };
    Object.defineProperty(wrapper, 'name', { value: name });
    if (copies) copyMetadata(callback, wrapper);
    return create.call(this, instance, wrapper, ...rest);
  };
  try {
    return await startApp({ controllers: [controller] });
  } finally {
    prototype.create = create;
  }
}

async function answers(app: TestApp, path: string): Promise<number[]> {
  const route = `GET ${path}`;
  return [await app.status(route), await app.status(route, {}), await app.status(route, admin)];
}

describe('a handler that is wrapped when Nest binds it', () => {
  @Controller()
  class Routes {
    @Router(['open']) @Public() open() {}
    @Router(['closed']) @Roles('admin') closed() {}
    @Public() @Get('handler') handler() {}
  }

  it.each(['', 'wrapped', 'handler'])(`keeps its rule under a wrapper named '%s'`, async (name) => {
    const app = await traced(Routes, name);
    expect(await answers(app, '/open')).toEqual([200, 200, 200]);
    expect(await answers(app, '/closed')).toEqual([401, 403, 200]);
  });

  it('serves no one under a wrapper that keeps neither metadata nor name', async () => {
    const app = await traced(Routes, 'wrapped', false);
    expect(await answers(app, '/open')).toEqual([500, 500, 500]);
    expect(app.logs.join()).toContain(`must keep the method's metadata or its name`);
  });
});

describe.each([
  ['its parameter types', { separator: '$' }],
  ['its name', { types: false }],
  ['either, where the function has that name too', { named: true }],
])('a generated method that is known by %s', (_by, how) => {
  it('has the declarations from above and below its generator', async () => {
    @Public()
    @Controller()
    class Routes {
      @Roles('admin') @Router(['above', 'second'], how) first() {}
      @Router(['below'], how) @Roles('admin') next() {}
      @Permissions('p') @Router(['both'], how) @Roles('admin') last() {}
      @Router(['open'], how) other() {}
    }
    const app = await startApp({ controllers: [Routes] });
    for (const path of ['/above', '/second', '/below'])
      expect(await answers(app, path)).toEqual([401, 403, 200]);
    expect(await answers(app, '/both')).toEqual([401, 403, 403]);
    expect(await app.status('GET /both', { permissions: 'p' })).toBe(403);
    expect(await app.status('GET /both', { permissions: 'p', ...admin })).toBe(200);
    expect(await answers(app, '/open')).toEqual([200, 200, 200]);
  });

  it('is opened from above, and leaves an undeclared neighbour closed', async () => {
    @Controller()
    class Routes {
      @Router(['earlier'], how) before() {}
      @Public() @Router(['open'], how) open() {}
      @Router(['later'], how) after() {}
    }
    const app = await startApp({ controllers: [Routes] });
    expect(await answers(app, '/open')).toEqual([200, 200, 200]);
    expect(await answers(app, '/earlier')).toEqual([401, 500, 500]);
    expect(await answers(app, '/later')).toEqual([401, 500, 500]);
  });

  it('stops start-up where the two sides contradict each other', async () => {
    @Controller()
    class Routes {
      @Roles('admin') @Router(['a'], how) @Public() all() {}
    }
    expect((await startupProblems({ controllers: [Routes] })).join()).toContain('contradict');
  });
});

it('lends nothing to a method that is only named like a generated one', async () => {
  @Roles('admin')
  @Controller()
  class Routes {
    @Public() @Get('list') list() {}
    @Get('written') list_all() {}
  }
  const prototype = Routes.prototype as any;
  prototype.list_more = function () {};
  Get('assigned')(prototype, 'list_more', { value: prototype.list_more });
  const app = await startApp({ controllers: [Routes] });
  expect(await answers(app, '/written')).toEqual([401, 403, 200]);
  expect(await answers(app, '/assigned')).toEqual([401, 403, 200]);
});

it('keeps the rules of all the methods that a name could come from, and the opening of none', async () => {
  @Controller()
  class Routes {
    @Public() posts() {}
    @Roles('admin') @Router(['purge'], { types: false }) posts_admin() {}
  }
  expect(await answers(await startApp({ controllers: [Routes] }), '/purge')).toEqual([
    401, 403, 200,
  ]);
});

it('takes the parameters and the endpoints entry of its origin, which is no stray rule', async () => {
  @RelationsOf('note')
  class Notes {
    relations = { author: byField('authorId') };
    load = (id: string) => ({ id, authorId: 'ann' });
  }
  @Controller()
  class Routes {
    @Roles('admin')
    @Router(['note/:id'])
    read(@Resource('note') note: object, @Param('id') _id: string) {
      return note;
    }
    @Router(['one/:id', 'two']) others() {}
  }
  const endpoints = [
    { controller: Routes, handler: 'others', use: [Roles('admin')] },
    { controller: Routes, handler: 'others_one', use: [Relations('note', 'author')] },
  ];
  const app = await startApp({ controllers: [Routes], providers: [Notes], options: { endpoints } });
  expect(app.nest.get(AccessReport).findings()).toEqual([]);
  expect((await app.send('GET /note/7', admin)).body).toEqual({ id: '7', authorId: 'ann' });
  expect(await answers(app, '/two')).toEqual([401, 403, 200]);
  expect(await answers(app, '/one/7')).toEqual([401, 403, 403]);
  expect(await app.status('GET /one/7', { sub: 'ann' })).toBe(200);
});
