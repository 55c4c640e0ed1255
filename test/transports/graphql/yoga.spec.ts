import { YogaDriver } from '@graphql-yoga/nestjs';
import { GraphQLModule, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql';
import type { GraphQLSchema } from 'graphql';
import { createSchema, mergeSchemas, type Plugin } from 'graphql-yoga';
import {
  Authenticated,
  type AuthzOptions,
  byField,
  CanList,
  is,
  type ListFilter,
  Policy,
  Public,
  Roles,
  Serves,
  Where,
} from 'nestjs-authz';
import request from 'supertest';
import { PLATFORMS, startApp } from '../../harness/app.js';
import { bearer, codesOf, connect } from '../../harness/graphql.js';

const ANN = { sub: 'ann' };
const ADMIN = { sub: 'root', roles: ['admin'] };
const FORBIDDEN = 'FORBIDDEN forbidden';
const UNDECLARED = 'INTERNAL_SERVER_ERROR endpoint_undeclared';

const typeDefs = `
  interface Priced { cost: Int }
  type Thing implements Priced { cost: Int }
  type Query { thing: Thing, report: String, legacy: String }
  type Subscription { ticks: String }`;
const ran: string[] = [];
const serve = (text: string) => () => (ran.push(text), text);

@Resolver('Priced')
class Things {
  @Public() @Query() thing() {
    return { cost: 7 };
  }
  @Roles('admin') @Query() report() {
    return serve('report')();
  }
  @Roles('admin') @ResolveField() cost() {
    return 7;
  }
  @Roles('admin') @Subscription() async *ticks() {
    yield { ticks: 'tick' };
  }
}

const extra = () =>
  createSchema({
    typeDefs: 'type Query { added: String, report: String }',
    resolvers: { Query: { added: serve('added'), report: serve('report') } },
  });

function merging(...more: GraphQLSchema[]): Plugin {
  const copies = new WeakSet<object>();
  return {
    onSchemaChange({ schema, replaceSchema }) {
      if (copies.has(schema)) return;
      const copy = mergeSchemas({ schemas: [schema, ...more] });
      copies.add(copy);
      replaceSchema(copy);
    },
  };
}

describe.each(PLATFORMS)('Yoga on %s', (platform) => {
  async function start(yoga: object, options?: AuthzOptions) {
    const resolvers = { Query: { legacy: serve('legacy') } };
    const imports = [GraphQLModule.forRoot({ driver: YogaDriver, typeDefs, resolvers, ...yoga })];
    const app = await startApp({ platform, options, imports, providers: [Things] });
    const ask = async (query: string, caller: object) =>
      (await request(app.url).post('/graphql').set(bearer(caller)).send({ query })).body;
    return { ...app, ask };
  }
  beforeEach(() => void (ran.length = 0));

  it.each<[string, () => object]>([
    ['as it comes', () => ({})],
    ['with conditionalSchema', () => ({ conditionalSchema: extra })],
    ['with a plugin that copies the schema', () => ({ plugins: [merging()] })],
    ['with a plugin that replaces a resolver', () => ({ plugins: [merging(extra())] })],
  ])('keeps closed fields closed, %s', async (_name, yoga) => {
    const app = await start(yoga());
    const denied = await app.ask('{ thing { cost } report legacy }', ANN);
    expect(denied.data).toEqual({ thing: { cost: null }, report: null, legacy: null });
    expect(codesOf(denied).sort()).toEqual([FORBIDDEN, FORBIDDEN, UNDECLARED]);
    expect(ran).toEqual([]);
    const allowed = await app.ask('{ thing { cost } report }', ADMIN);
    expect(allowed).toEqual({ data: { thing: { cost: 7 }, report: 'report' } });
  });

  it('takes a field that conditionalSchema adds for an undeclared endpoint', async () => {
    const app = await start({ conditionalSchema: extra });
    expect(codesOf(await app.ask('{ added }', ADMIN))).toEqual([UNDECLARED]);
    expect(codesOf(await app.ask('{ added }', ADMIN))).toEqual([UNDECLARED]);
    expect(app.logs.filter((line) => line.includes('declares Query.added'))).toHaveLength(1);
    expect(ran).toEqual([]);

    const endpoints = [{ controller: GraphQLModule, use: [Authenticated()] }];
    const opened = await start({ conditionalSchema: extra }, { endpoints });
    expect(await opened.ask('{ added }', ANN)).toEqual({ data: { added: 'added' } });
  });

  it('guards a subscription over graphql-ws', async () => {
    const { url } = await start({ subscriptions: { 'graphql-ws': true } });
    const ask = (caller: object) => connect(url, bearer(caller)).ask('subscription { ticks }');
    expect(codesOf(await ask(ANN))).toEqual([FORBIDDEN]);
    expect(await ask(ADMIN)).toEqual({ data: { ticks: 'tick' } });
  });
});

describe('an async list', () => {
  const typeDefs = `
    type Note { id: Int }
    type Row { id: Int }
    type Query { notes(count: Int): [Note!]!, pages: [[Note]], broken: [Note], rows: [Row] }`;

  @Policy('note')
  class NotePolicy {
    relations = { author: byField('authorId') };
    actions = { read: is('author') };
  }

  async function* notes(count: number) {
    for (let id = 0; id < count; id++) yield { id, authorId: id % 2 === 0 ? 'ann' : 'bob' };
  }

  @Authenticated()
  @Serves('note')
  @Resolver('Note')
  class Notes {
    @Query() notes(_: unknown, { count }: { count: number }) {
      return notes(count);
    }
    @Query() pages() {
      return [notes(2), notes(4)];
    }
    @Query() async *broken() {
      yield* notes(3);
      throw new Error('The cursor broke');
    }
  }

  @Resolver()
  class Rows {
    @CanList('note', 'read') @Query() rows(@Where() where: ListFilter) {
      void where.condition;
      return notes(4);
    }
  }

  async function ask(query: string) {
    const imports = [GraphQLModule.forRoot({ driver: YogaDriver, typeDefs })];
    const { url } = await startApp({ imports, providers: [NotePolicy, Notes, Rows] });
    return (await request(url).post('/graphql').set(bearer(ANN)).send({ query })).body;
  }
  const ids = (...list: number[]) => list.map((id) => ({ id }));

  it('leaves out hidden rows, so that they cannot be counted', async () => {
    const query = '{ notes(count: 4) { id } names: notes(count: 2500) { __typename } }';
    const { data, errors } = await ask(query);
    expect([data.notes, data.names.length, errors]).toEqual([ids(0, 2), 1250, undefined]);
  });

  it('does so inside a list, and in a type that only @CanList guards', async () => {
    expect(await ask('{ pages { id } rows { id } }')).toEqual({
      data: { pages: [ids(0), ids(0, 2)], rows: ids(0, 2) },
    });
  });

  it('keeps the error of one that fails', async () => {
    expect(codesOf(await ask('{ broken { id } }'))).toEqual(['The cursor broke']);
  });
});
