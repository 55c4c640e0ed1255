import { YogaDriver } from '@graphql-yoga/nestjs';
import { GraphQLModule, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql';
import type { GraphQLSchema } from 'graphql';
import { createSchema, mergeSchemas, type Plugin } from 'graphql-yoga';
import { Authenticated, type AuthzOptions, Public, Roles } from 'nestjs-authz';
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
