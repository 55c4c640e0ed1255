// What the proof costs: the queries of each level, and the interceptors of an endpoint.

import { jest } from '@jest/globals';
import { Patch } from '@nestjs/common';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import { InterceptorsContextCreator } from '@nestjs/core/interceptors/interceptors-context-creator.js';
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Authenticated, byField, Can, CanList, Changes, is, matches, Serves } from 'nestjs-authz';
import { policyOf } from '../../core/policies/policy-of.js';
import type { AppSpec } from '../../harness/app.js';
import { codesOf, DRIVERS, startGraphql } from '../../harness/graphql.js';
import { startAt } from '../harness.js';
import { appWith } from './apps.js';
import { ann, MINE, options, Post, POSTS, postPolicy, READ, SERVED, sourceOver } from './world.js';

/** A policy whose source notes each query, and whose function notes each object that it gets. */
function counting() {
  const asked: string[] = [];
  const seen: number[] = [];
  const source = sourceOver(POSTS, Post);
  const ask = (questions: any[]) => {
    asked.push('ask');
    return Promise.all(questions.map((one) => source.matching(one.objects, one.condition)));
  };
  const policy = postPolicy({
    source: () => ({ ...source, ask }),
    relations: {
      author: byField('authorId'),
      published: matches({ published: true }),
      odd: (_caller: unknown, { id }: Post) => (seen.push(id), id % 2 === 1),
    },
    fields: {
      read: ['id', { title: is('published'), notes: is('author'), number: is('odd') }],
      write: [],
    },
  });
  return { policy, asked, seen };
}

/** They lack all that the rules read. */
const dtos = () => POSTS.map(({ id, number, title, notes }) => ({ id, number, title, notes }));

it('puts a field rule that is a function only to the nested objects that are served', async () => {
  const { policy, asked, seen } = counting();
  const shelf = policyOf('shelf', {
    tenant: false,
    fields: { read: ['id', 'posts'], nested: { posts: 'post' }, write: [] },
  });
  const shelves = () => [1, 2].map((id) => ({ id, posts: dtos() }));
  const spec = appWith([Authenticated(), Serves('shelf')], shelves, { policy, providers: [shelf] });
  const posts = [
    { id: 1, notes: 'notes 1', number: 2 },
    { id: 2, title: 'Title 2' },
  ];
  const app = await startAt(spec, false);
  await app.send('GET /', ann).expect(
    200,
    [1, 2].map((id) => ({ id, posts })),
  );
  // The second is the tenant test that goes with the function, which sees no hidden post.
  expect(asked).toEqual(['ask', 'ask']);
  expect(new Set(seen)).toEqual(new Set([1, 2]));
});

it('asks once for a nested level whose field rules are data', async () => {
  const { policy, asked } = counting();
  const shelf = policyOf('shelf', {
    tenant: false,
    fields: { read: ['posts'], nested: { posts: 'post' }, write: [] },
  });
  const shelves = () => [1, 2].map(() => ({ posts: dtos().map(({ number, ...rest }) => rest) }));
  const spec = appWith([Authenticated(), Serves('shelf')], shelves, { policy, providers: [shelf] });
  const { body } = await (await startAt(spec, false)).send('GET /', ann).expect(200);
  expect(body[1].posts).toEqual([
    { id: 1, notes: 'notes 1' },
    { id: 2, title: 'Title 2' },
  ]);
  expect(asked).toEqual(['ask']);
});

@Serves('post')
@ObjectType()
class Counted {
  @Field(() => Int) id!: number;
  @Field(() => Int, { nullable: true }) number!: number;
  @Field(() => String, { nullable: true }) title!: string;
  @Field(() => String, { nullable: true }) notes!: string;
}

@ObjectType()
class Shelf {
  @Field(() => [Counted]) posts!: Counted[];
}

it.each(DRIVERS)('asks once for a guarded type and its field rules, on %s', async (driver) => {
  @Resolver()
  class Shelves {
    @Authenticated() @Query(() => [Shelf]) shelves() {
      return [1, 2, 3].map(() => ({ posts: dtos() }));
    }
  }
  const { policy, asked, seen } = counting();
  const app = await startGraphql({ driver, options, providers: [policy, Shelves] });
  const { data } = await app.ask('{ shelves { posts { id title notes } } }', ann);
  const posts = [
    { id: 1, title: null, notes: 'notes 1' },
    { id: 2, title: 'Title 2', notes: null },
  ];
  expect(data.shelves).toEqual([{ posts }, { posts }, { posts }]);
  expect(asked).toEqual(['ask']);

  const answer = await app.ask('{ shelves { posts { number } } }', ann);
  expect(answer.data.shelves[0].posts).toEqual([{ number: 2 }, { number: null }]);
  expect(new Set(codesOf(answer))).toEqual(new Set(['FORBIDDEN forbidden']));
  expect(new Set(seen)).toEqual(new Set([1, 2]));
});

describe('an app with no interceptor of its own', () => {
  /** Leaves out the interceptor that every test app has. */
  async function startBare(spec: AppSpec) {
    const { prototype } = InterceptorsContextCreator;
    const globals = jest.spyOn(prototype, 'getGlobalMetadata').mockReturnValue([] as never);
    return startAt(spec).finally(() => globals.mockRestore());
  }

  /** Gives the status and the body of a request, for which Nest must run just one interceptor. */
  async function throughOne(request: PromiseLike<{ status: number; body: unknown }>) {
    const intercept = jest.spyOn(InterceptorsConsumer.prototype, 'intercept');
    const { status, body } = await request;
    const counts = intercept.mock.calls.map(([interceptors]) => interceptors.length);
    intercept.mockRestore();
    expect(counts).toEqual([1]);
    return [status, body];
  }

  const one = Can('post', 'read', { id: () => 1 });
  const list = CanList('post', 'read');

  it.each<[string, AppSpec, number, unknown]>([
    ['an object', appWith([one], () => MINE), 200, SERVED[0]],
    ['a list', appWith([list], ({ where }) => POSTS.filter(where())), 200, SERVED],
    [
      'a list that did not use its filter',
      appWith([list], ({ where: _unused }) => [MINE]),
      500,
      expect.objectContaining({ code: 'list_unfiltered' }),
    ],
    [
      'a list that lost it',
      appWith([list], ({ where }) => (where(), POSTS)),
      500,
      expect.objectContaining({ code: 'answer_forbidden' }),
    ],
  ])('gets one of ours for %s', async (_title, spec, status, body) => {
    const app = await startBare(spec);
    expect(await throughOne(app.send('GET /', ann))).toEqual([status, body]);
  });

  it('gets one that checks the changes before the handler, and the answer after it', async () => {
    const handler = jest.fn(() => MINE);
    const policy = postPolicy({ fields: { read: READ, write: ['title'] } });
    const decorators = [Can('post', 'delete', { id: () => 1 }), Changes('post')];
    const app = await startBare(appWith(decorators, () => handler(), { policy, route: Patch() }));
    const patch = (body: object) => throughOne(app.send('PATCH /', ann).send(body));
    expect((await patch({ authorId: 'bob' }))[0]).toBe(403);
    expect(handler).not.toHaveBeenCalled();
    expect(await patch({ title: 'New' })).toEqual([200, SERVED[0]]);
  });
});
