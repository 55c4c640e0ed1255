import { Controller, Get, Post } from '@nestjs/common';
import { Field, Int, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  after,
  Authenticated,
  Serves,
  AuthzService,
  byField,
  Can,
  is,
  matches,
  signedIn,
} from 'nestjs-authz';
import { testPrincipal } from 'nestjs-authz/testing';
import { policyOf } from '../core/policies/policy-of.js';
import { startApp, type TestApp } from '../harness/app.js';
import { DRIVERS, startGraphql } from '../harness/graphql.js';
import { type Database, ORMS } from './database.js';

const doc = { id: 1, org_id: 1, owner: 'secret', published: true };
const seat = { doc_id: 1, user_id: 7, role: 'editor' };
const loaded = () => ({ id: 1, owner: 'secret', members: [{ docId: 1, userId: 7 }] });

/** What a write sends or changes must not borrow from a row that it is not, or no longer is. */
export function storedWriteCases(database: () => Database): void {
  describe.each(ORMS)('the stored row around a write, on %s', (orm) => {
    const store = () => database().stores[orm];
    let app: TestApp;
    let write: () => Promise<unknown>;

    @Controller()
    class Docs {
      @Can('doc', 'read') @Get(':id') show() {
        return loaded();
      }
      @Can('doc', 'read') @Post(':id') async change() {
        await write();
        return loaded();
      }
    }

    const makePolicy = () =>
      policyOf('doc', {
        source: () => store().source('docs'),
        relations: { member: byField('members.userId'), published: matches({ published: true }) },
        actions: { read: signedIn() },
        fields: {
          read: ['id', { owner: is('member') }],
          write: ['id', { score: after(is('member')), small: after(is('published')) }],
        },
      });

    beforeAll(async () => {
      app = await startApp({ controllers: [Docs], providers: [makePolicy()] });
    });
    beforeEach(() => database().fill({ users: [], docs: [doc], members: [seat] }));
    afterAll(() => app.close());

    it('cuts the answer by the members that the handler has left', async () => {
      const answerAfter = async (docs: object[], members: object[]) => {
        await database().fill({ users: [], docs: [doc], members: [seat] });
        write = () => database().fill({ users: [], docs, members } as never);
        return (await app.send('POST /1', { sub: 7 })).body;
      };
      expect(await answerAfter([doc], [seat])).toEqual({ id: 1, owner: 'secret' });
      expect(await answerAfter([doc], [])).toEqual({ id: 1 });
      // A deleted row cannot be asked, and keeps what it proved.
      expect(await answerAfter([], [])).toEqual({ id: 1, owner: 'secret' });
    });

    it('cuts the answer of a mutation in the same way', async () => {
      @Serves('doc')
      @ObjectType(`${orm}Doc`)
      class Doc {
        @Field(() => Int) id!: number;
        @Field(() => String, { nullable: true }) owner?: string;
      }
      @Authenticated()
      @Resolver()
      class Seats {
        @Query(() => Doc) show() {
          return loaded();
        }
        @Mutation(() => Doc) stay() {
          return loaded();
        }
        @Mutation(() => Doc) async leave() {
          await database().fill({ users: [], docs: [doc], members: [] });
          return loaded();
        }
      }
      const server = await startGraphql({ driver: DRIVERS[0]!, providers: [Seats, makePolicy()] });
      const ownerAfter = async (name: string) =>
        (await server.ask(`mutation { ${name} { owner } }`, { sub: 7 })).data[name].owner;
      expect([await ownerAfter('stay'), await ownerAfter('leave')]).toEqual(['secret', null]);
      await server.close();
    });

    it('asks nothing more for the answer of a read', async () => {
      const before = store().statements.length;
      await app.send('GET /1', { sub: 7 }).expect(200, { id: 1, owner: 'secret' });
      expect(store().statements.length - before).toBeLessThan(2);
    });

    it.each([{ score: 1 }, { small: 1 }])(
      `does not read the row whose id is among the changes: %j`,
      async (change) => {
        const authz = app.nest.get(AuthzService);
        const authorize = (changes: object, ...object: [object] | []) =>
          authz.authorizeChanges(testPrincipal({ id: '7' }), 'doc', changes, ...object);
        await expect(authorize({ id: 1, ...change }, { id: 1 })).resolves.toMatchObject(change);
        await expect(authorize({ id: 1, ...change })).rejects.toMatchObject({ status: 403 });
        await expect(authorize({ id: 1, ...change }, { id: 2 })).rejects.toMatchObject({
          status: 403,
        });
      },
    );
  });
}
