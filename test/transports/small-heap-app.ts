// The app of small-heap.spec.ts, for a process of its own. It tells its parent its URL, and then
// answers each message with how many lines it has logged and denials it has published since the last.
import 'reflect-metadata';
import { YogaDriver } from '@graphql-yoga/nestjs';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Module, Patch } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  Allow,
  anyone,
  AuthzModule,
  byField,
  Can,
  CanList,
  check,
  DECISION_CHANNEL,
  is,
  type ListFilter,
  matches,
  OptionalAuth,
  Policy,
  Public,
  Roles,
  Serves,
  Where,
} from 'nestjs-authz';
import { subscribe } from 'node:diagnostics_channel';
import { setImmediate as nextTurn } from 'node:timers/promises';

const typeDefs = `
  type Post { id: Int, title: String, notes: String, hash: String, key: String!, author: User, gone: Post!, cut(at: Int!): String! }
  type User { id: Int, email: String }
  type Item { id: Int, cost: Int, slow: Int, must: Int!, self: Item, cut(at: Int!): String! }
  type Query { posts(count: Int): [Post], items(count: Int): [Item], report: Int }
  extend type Query { allPosts: [Post!], allItems: [Item!] }`;

/** Every tenth is a draft, and every other one is Ann's. */
const makePosts = (count: number) =>
  Array.from({ length: count }, (_, id) => {
    const authorId = id % 2 === 0 ? 'ann' : 'bob';
    return {
      id,
      authorId,
      draft: id % 10 === 9,
      title: 'Hello',
      notes: 'private',
      hash: 'private',
      key: 'private',
      author: { id, name: authorId, email: 'private' },
      gone: { draft: true },
    };
  });

@Policy('post')
class PostPolicy {
  load = () => makePosts(1)[0];
  relations = { author: byField('authorId'), published: matches({ draft: false }) };
  actions = { read: anyone(is('published')), update: is('author') };
  fields = {
    read: ['id', 'title', 'author', 'gone', { notes: is('author'), key: is('author') }],
    write: ['title'],
    nested: { author: 'user' },
  };
}

@Policy('user')
class UserPolicy {
  relations = { self: byField('name') };
  actions = { read: anyone() };
  fields = { read: ['id', { email: is('self') }] };
}

@Serves('post')
@Resolver('Post')
class Posts {
  @OptionalAuth() @Query() posts(_: unknown, { count }: { count: number }) {
    return makePosts(count);
  }
  @OptionalAuth() @Query() allPosts() {
    return makePosts(4).reverse();
  }
}

@Serves('user')
@Resolver('User')
class Users {}

const never = check('never', () => nextTurn(false));

@Resolver('Item')
class Items {
  @Public() @Query() items(_: unknown, { count }: { count: number }) {
    return Array.from({ length: count }, (_, id) => ({ id, self: { id } }));
  }
  @Public() @Query() allItems() {
    return this.items(null, { count: 1100 });
  }
  @Roles('admin') @Query() report() {
    return 'private';
  }
  @Roles('admin') @ResolveField() cost() {
    return 'private';
  }
  @Roles('admin') @ResolveField() must() {
    return 'private';
  }
  @Allow(never) @ResolveField() slow() {
    return 'private';
  }
}

@Controller('posts')
class Routes {
  @CanList('post', 'read') @Get() list(@Where() where: ListFilter) {
    return where.filter(makePosts(100_000));
  }
  @Can('post', 'update') @Patch(':id') update() {}
}

const DRIVERS = { apollo: ApolloDriver, mercurius: MercuriusDriver, yoga: YogaDriver };
const name = process.env.DRIVER as keyof typeof DRIVERS;

@Module({
  imports: [
    AuthzModule.forRoot({ jwt: { secret: process.env.JWT_SECRET } }),
    GraphQLModule.forRoot<any>({ driver: DRIVERS[name], typeDefs, playground: false }),
  ],
  controllers: [Routes],
  providers: [PostPolicy, UserPolicy, Posts, Users, Items],
})
class AppModule {}

let counts = { lines: 0, denials: 0 };
const count = () => void counts.lines++;
const logger = { log: count, warn: count, error: count, debug: count, verbose: count };
subscribe(DECISION_CHANNEL, (event: any) => void (event.allowed || counts.denials++));
process.on('message', () => {
  process.send!(counts);
  counts = { lines: 0, denials: 0 };
});
process.on('disconnect', () => process.exit());

const options = { logger, abortOnError: false };
const app =
  name === 'mercurius'
    ? await NestFactory.create(AppModule, new FastifyAdapter(), options)
    : await NestFactory.create(AppModule, options);
await app.listen(0, '127.0.0.1');
counts.lines = 0;
process.send!(await app.getUrl());
