// Calls and handlers at the edge of what the proof can see.

import { Injectable } from '@nestjs/common';
import {
  Args,
  createUnionType,
  Field,
  Int,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { GraphQLScalarType } from 'graphql';
import { Authenticated, Can, CanList, is, Public, Serves, Where } from 'nestjs-authz';
import { startJobs } from '../../core/fields/jobs.js';
import { codesOf, startGraphql } from '../../harness/graphql.js';
import { startAt, warningsOf } from '../harness.js';
import { appWith } from './apps.js';
import { stoppedAtRequest } from './mistake.js';
import { ann, BOB, MINE, options, POSTS, postPolicy, SERVED, UserPolicy } from './world.js';

const joined = (at?: string) =>
  appWith([CanList('post', 'read'), Serves('post', { at })], ({ where }) =>
    POSTS.filter(where()).map((posts) => ({ posts, users: { name: BOB.name } })),
  );

stoppedAtRequest('joined rows, as Drizzle gives them', {
  code: 'answer_unproved',
  mistaken: joined(),
  log: /nothing is left of it \(it has "posts", "users"\)/,
  leak: '[{},{}]',
  corrected: joined('posts'),
  served: SERVED.map((posts) => ({ posts, users: { name: 'Bob' } })),
});

describe('a call with no tenant', () => {
  const noTenant = { options: { tenants: { ...options.tenants, of: () => undefined } } };
  const under = (access: MethodDecorator) =>
    startAt(
      appWith([access, Serves('post')], () => MINE, noTenant),
      false,
    );

  it('is served no row of a tenant', async () => {
    const app = await under(Authenticated());
    await app.send('GET /', ann).expect(500);
    expect(app.logs.at(-1)).toMatch(/post "1", which belongs to a tenant, and the call has none/);
  });

  it('is only warned of at a public endpoint', async () => {
    const app = await under(Public());
    await app.send('GET /').expect(200, { id: 1, title: 'Title 1' });
    expect(warningsOf(app, 'answer_unproved')).toHaveLength(1);
  });
});

describe('a handler that is called with guards and no interceptors', () => {
  @Injectable()
  class Jobs {
    @Can('post', 'read', { id: () => 1 }) show() {
      return 'shown';
    }
    @Authenticated() ping() {
      return 'pong';
    }
  }
  const start = (strict: any) =>
    startJobs(
      Jobs,
      { providers: [postPolicy({ fields: undefined })], options: { ...options, strict } },
      { guards: true, interceptors: false, filters: true },
    );

  it('keeps working where its policy lists no fields', async () => {
    expect(await (await start(false))('show', {}, ann)).toBe('shown');
  });

  it(`is refused at '0.3' if it has rows to prove, and served if not`, async () => {
    const run = await start({ level: '0.3', allow: ['fields_open', 'rule_not_enforced'] });
    await expect(run('show', {}, ann)).rejects.toMatchObject({ code: 'answer_forbidden' });
    expect(await run('ping', {}, ann)).toBe('pong');
  });
});

it('finds a row in a JSON scalar, and in a field with no method, with one line for a list', async () => {
  @Resolver('Team')
  class Teams {
    @Authenticated() @Query() raw() {
      return { people: [BOB] };
    }
    @Authenticated() @Query() teams() {
      return [1, 2, 3].map(() => ({ lead: BOB, coach: { name: 'Cy' } }));
    }
    @ResolveField() size() {
      return 3;
    }
  }
  const typeDefs = `
    scalar JSON
    type Person { name: String }
    type Team { lead: Person, coach: Person, size: Int }
    type Query { raw: JSON, teams: [Team] }`;
  const app = await startGraphql({
    driver: 'apollo',
    graphql: { typeDefs, resolvers: { JSON: new GraphQLScalarType({ name: 'JSON' }) } },
    providers: [Teams, UserPolicy],
    options: { strict: '0.3' },
  });
  const refused = 'INTERNAL_SERVER_ERROR answer_forbidden';
  expect(codesOf(await app.ask('{ teams { size coach { name } } }', ann))).toEqual([]);
  expect(codesOf(await app.ask('{ raw }', ann))).toEqual([refused]);
  const { data } = await app.ask('{ teams { lead { name } } }', ann);
  expect(data.teams).toEqual([{ lead: null }, { lead: null }, { lead: null }]);
  expect(app.logs.filter((line) => line.startsWith('error: Team.lead'))).toHaveLength(1);
});

it('refuses a GraphQL page of an unguarded type whose list lost its filter', async () => {
  const find = (where: any, isLost: boolean) => POSTS.filter(isLost ? (where(), Boolean) : where());
  @Resolver()
  class Pages {
    @CanList('post', 'read') @Query() page(@Where() where: any, @Args('lost') lost: boolean) {
      return { edges: find(where, lost).map((node) => ({ node })) };
    }
    @CanList('post', 'read') @Serves('post', { at: 'edges.node' }) @Query() dtos(
      @Where() where: any,
      @Args('lost') lost: boolean,
    ) {
      return { edges: find(where, lost).map(({ id }) => ({ node: { id } })) };
    }
  }
  const typeDefs = `
    type Item { id: Int }
    type Edge { node: Item }
    type Page { edges: [Edge] }
    type Query { page(lost: Boolean): Page, dtos(lost: Boolean): Page }`;
  const app = await startGraphql({
    driver: 'apollo',
    graphql: { typeDefs },
    providers: [Pages, postPolicy({ fields: undefined })],
    options,
  });
  for (const name of ['page', 'dtos']) {
    const ask = (lost: boolean) =>
      app.ask(`{ ${name}(lost: ${lost}) { edges { node { id } } } }`, ann);
    const edges = [{ node: { id: 1 } }, { node: { id: 2 } }];
    expect(await ask(false)).toEqual({ data: { [name]: { edges } } });
    const lost = await ask(true);
    expect(lost.data).toEqual({ [name]: null });
    expect(codesOf(lost)).toEqual(['INTERNAL_SERVER_ERROR answer_forbidden']);
  }
});

@Serves('post')
@ObjectType()
class Editable {
  @Field(() => Int) id!: number;
}

@ObjectType()
class Hit {
  @Field(() => Int) id!: number;
}

it('holds a guarded GraphQL type to the action of its list, where there is no read', async () => {
  @Resolver()
  class Edits {
    @CanList('post', 'edit') @Query(() => [Editable]) edits(@Where() where: any) {
      return (where(), POSTS);
    }
  }
  const policy = postPolicy({ actions: { edit: is('author') } });
  const app = await startGraphql({ driver: 'apollo', providers: [Edits, policy], options });
  expect(await app.ask('{ edits { id } }', ann)).toEqual({ data: { edits: [{ id: 1 }] } });
});

it('proves the rows of a list in a union and in a JSON scalar, and nothing else there', async () => {
  const Found = createUnionType({ name: 'Found', types: () => [Hit], resolveType: () => Hit });
  const Json = new GraphQLScalarType({ name: 'Json' });
  @Resolver()
  class Search {
    @CanList('post', 'read') @Query(() => [Found]) found(@Where() where: any) {
      return (where(), [...POSTS, { id: 4 }]);
    }
    @CanList('post', 'read') @Query(() => Json) kept(@Where() where: any) {
      return POSTS.filter(where());
    }
    @CanList('post', 'read') @Query(() => Json) lost(@Where() where: any) {
      return (where(), POSTS);
    }
  }
  const providers = [Search, postPolicy({ fields: undefined })];
  const app = await startGraphql({ driver: 'apollo', providers, options });
  const { data } = await app.ask('{ found { ... on Hit { id } } kept }', ann);
  // The last is no post, and only has the id of one.
  expect(data.found).toEqual([{ id: 1 }, { id: 2 }, { id: 4 }]);
  expect(data.kept).toMatchObject([{ id: 1 }, { id: 2 }]);
  expect(codesOf(await app.ask('{ lost }', ann))).toEqual([
    'INTERNAL_SERVER_ERROR answer_forbidden',
  ]);
});
