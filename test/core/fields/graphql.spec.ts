import { Scope, Injectable, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import {
  Args,
  Field,
  InputType,
  Int,
  Mutation,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { IsOptional } from 'class-validator';
import { Authenticated, Can, CanList, Changes, type ListFilter, Serves, Where } from 'nestjs-authz';
import request from 'supertest';
import { bearer, codesOf, DRIVERS, type GraphqlApp, startGraphql } from '../../harness/graphql.js';
import { admin, ann, bob, FIRST, POLICIES, POSTS } from './blog.js';

const got: unknown[] = [];
const take = (input: unknown) => (got.push(JSON.parse(JSON.stringify(input))), FIRST);
beforeEach(() => void (got.length = 0));

@Serves('post')
@ObjectType()
class Post {
  @Field(() => Int) id!: number;
  @Field(() => String) title!: string;
}

@ObjectType()
class Shelf {
  @Field(() => String) name!: string;
}

@InputType()
class PostInput {
  @IsOptional() @Field(() => String, { nullable: true }) title?: string;
  @IsOptional() @Field(() => Boolean, { nullable: true }) locked?: boolean;
  @IsOptional() @Field(() => String, { nullable: true }) authorId?: string;
  @IsOptional() @Field(() => String, { nullable: true }) folderId?: string;
}

const Id = () => Args('id', { type: () => Int });
const Input = () => Args('input', { type: () => PostInput });

@Resolver()
class Posts {
  @CanList('post', 'read') @Query(() => [Post]) posts(
    @Where() where: ListFilter,
    @Args('skip', { type: () => Int, defaultValue: 0 }) skip: number,
  ) {
    return where.filter(POSTS.slice(skip));
  }
  @CanList('post', 'read') @Query(() => Int) forgot(@Where() _where: ListFilter) {
    return POSTS.length;
  }
  @CanList('post', 'purge') @Mutation(() => Int) async purge(@Where() where: ListFilter) {
    got.push('purge');
    return (await where.filter(POSTS)).length;
  }
  @Can('post', 'update') @Changes('post', { at: 'input' }) @Mutation(() => Post) update(
    @Id() _id: number,
    @Input() input: PostInput,
  ) {
    return take(input);
  }
  @Can('post', 'update') @Mutation(() => Post) flat(
    @Id() _id: number,
    @Args('title', { type: () => String, nullable: true }) title?: string,
    @Args('locked', { type: () => Boolean, nullable: true }) locked?: boolean,
  ) {
    return take({ title, locked });
  }
  @Can('post', 'create') @Changes('post', { at: 'inputs' }) @Mutation(() => Post) createMany(
    @Args('inputs', { type: () => [PostInput] }) inputs: PostInput[],
  ) {
    return take(inputs);
  }
  @CanList('post', 'read') @Subscription(() => Post, { resolve: (post) => post }) async *each(
    @Where() where: ListFilter,
  ) {
    yield* await where.filter(POSTS);
  }
  @CanList('post', 'read') @Subscription(() => Int, { resolve: ({ id }) => id }) async *eachForgot(
    @Where() _where: ListFilter,
  ) {
    yield* POSTS;
  }
  @Authenticated() @Query(() => Shelf) shelf() {
    return { name: 'shelf' };
  }
  @Authenticated() @Mutation(() => Shelf) onShelf() {
    return { name: 'shelf' };
  }
}

@Resolver(() => Shelf)
class Shelves {
  @CanList('post', 'read') @ResolveField(() => [Post]) posts(@Where() where: ListFilter) {
    return where.filter(POSTS);
  }
  @CanList('post', 'read') @ResolveField(() => Int) forgot(@Where() _where: ListFilter) {
    return POSTS.length;
  }
  @Can('post', 'update') @Changes('post', { at: 'input' }) @ResolveField(() => Post) update(
    @Id() _id: number,
    @Input() input: PostInput,
  ) {
    return take(input);
  }
  @Can('post', 'update') @ResolveField(() => Post) lock(
    @Id() _id: number,
    @Args('locked', { type: () => Boolean }) locked: boolean,
  ) {
    return take({ locked });
  }
}

@Injectable({ scope: Scope.REQUEST })
@Resolver()
class Scoped {
  @CanList('post', 'update') @Changes('post', { at: 'input' }) @Mutation(() => [Post]) updateAll(
    @Where() where: ListFilter,
    @Input() input: PostInput,
  ) {
    take(input);
    return where.filter(POSTS);
  }
}

const pipe = { provide: APP_PIPE, useValue: new ValidationPipe({ transform: true }) };

describe.each(
  DRIVERS.flatMap((driver) => [
    [driver, 'no pipe', []] as const,
    [driver, 'a ValidationPipe', [pipe]] as const,
  ]),
)('GraphQL on %s, with %s', (driver, _name, pipes) => {
  let app: GraphqlApp;
  beforeAll(async () => {
    const providers = [Posts, Shelves, Scoped, ...pipes, ...POLICIES];
    app = await startGraphql({ driver, providers });
  });
  const ids = (...all: number[]) => all.map((id) => ({ id }));

  it('gives each caller their rows', async () => {
    expect(await app.ask('{ posts { id } }')).toEqual({ data: { posts: ids(1) } });
    expect(await app.ask('{ a: posts { id } b: posts(skip: 1) { id } }', bob)).toEqual({
      data: { a: ids(1, 3), b: ids(3) },
    });
    expect(await app.ask('{ shelf { posts { id } } }', ann)).toEqual({
      data: { shelf: { posts: ids(1, 2) } },
    });
  });

  it.each(['{ posts { id } forgot }', '{ shelf { posts { id } forgot } }'])(
    'sends nothing that was not filtered, though a field beside it was: %s',
    async (query) => {
      const answer = await app.ask(query, ann);
      expect([answer.data, codesOf(answer)]).toEqual([
        null,
        [expect.stringContaining('list_unfiltered')],
      ]);
    },
  );

  it('holds a subscription to its filter', async () => {
    const socket = app.connect(bearer(bob));
    const each = socket.open('subscription { each { id } }');
    expect([await each.next(), await each.next(), await each.next()]).toEqual([
      ...ids(1, 3).map((one) => ({ data: { each: one } })),
      undefined,
    ]);
    const forgot = await socket.ask('subscription { eachForgot }').catch(() => ({ data: null }));
    expect(forgot.data ?? null).toBeNull();
    expect(app.logs.join()).toMatch(/Posts.eachForgot.*list_unfiltered/);
  });

  it('lets into a list only a caller for whom some row could pass', async () => {
    const refused = await app.ask('mutation { purge }', ann);
    expect([codesOf(refused), got]).toEqual([['FORBIDDEN forbidden'], []]);
    expect(await app.ask('mutation { purge }', admin)).toEqual({ data: { purge: 3 } });
  });

  it.each<[string, unknown]>([
    ['update(id: 1, input: { title: "a", locked: false }) { id }', { title: 'a' }],
    ['update(id: 1, input: { folderId: "ann-g" }) { id }', { folderId: 'ann-g' }],
    ['flat(id: 1, title: "a", locked: false) { id }', { title: 'a' }],
    ['createMany(inputs: [{ title: "a" }]) { id }', [{ title: 'a' }]],
    ['updateAll(input: { title: "a" }) { id }', { title: 'a' }],
    ['onShelf { update(id: 1, input: { title: "a" }) { id } }', { title: 'a' }],
  ])('accepts %s', async (field, input) => {
    expect([codesOf(await app.ask(`mutation { ${field} }`, ann)), got]).toEqual([[], [input]]);
  });

  it.each<[string, string[]]>([
    ['update(id: 1, input: { authorId: "bob", locked: true }) { id }', ['locked', 'authorId']],
    ['update(id: 1, input: { authorId: null }) { id }', ['authorId']],
    ['update(id: 1, input: { folderId: "bob-f" }) { id }', ['folderId']],
    ['flat(id: 1, locked: true) { id }', ['locked']],
    ['createMany(inputs: [{ title: "a" }, { locked: true }]) { id }', ['locked']],
    ['updateAll(input: { locked: false }) { id }', ['locked']],
    ['onShelf { update(id: 1, input: { locked: true }) { id } }', ['locked']],
    ['onShelf { lock(id: 1, locked: true) { id } }', ['locked']],
  ])('refuses %s', async (field, fields) => {
    const { errors } = await app.ask(`mutation { ${field} }`, ann);
    expect([errors, got]).toMatchObject([
      [{ extensions: { authzCode: 'field_forbidden', fields } }],
      [],
    ]);
  });

  it('checks a variable anew for each field that takes it', async () => {
    const query = `mutation ($input: PostInput!) {
      update(id: 1, input: $input) { id }
      updateAll(input: $input) { id }
    }`;
    const { body } = await request(app.url)
      .post('/graphql')
      .set(bearer(ann))
      .send({ query, variables: { input: { title: 'a', locked: false } } });
    expect([codesOf(body), got]).toEqual([['FORBIDDEN field_forbidden'], [{ title: 'a' }]]);
  });
});
