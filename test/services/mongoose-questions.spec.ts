import mongoose, { type Connection } from 'mongoose';
import { allOf, anyOf, AuthzService, byField, caller, can, is, matches } from 'nestjs-authz';
import { not, through } from 'nestjs-authz';
import { mongooseSource } from 'nestjs-authz/mongoose';
import { randomUUID } from 'node:crypto';
import { policyOf } from '../core/policies/policy-of.js';
import { expectQuestionsAgree, makeTally } from '../core/questions/agree.js';
import { startApp } from '../harness/app.js';

const MONGODB_URL = process.env.MONGODB_URL ?? 'mongodb://127.0.0.1:27017';
const [ANN, BOB, CY, DAN, GONE, TEAM, ISSUE, BARE, ORPHAN] = [...'abcdef123'].map((one) =>
  one.repeat(24),
) as [string, string, string, string, string, string, string, string, string];
const to = (ref: string) => ({ type: mongoose.Schema.Types.ObjectId, ref });
let connection: Connection;
let authz: AuthzService;

beforeAll(async () => {
  const options = { dbName: `authz_${randomUUID().slice(0, 8)}`, serverSelectionTimeoutMS: 10_000 };
  connection = await mongoose.createConnection(MONGODB_URL, options).asPromise();
  const users = connection.model('User', new mongoose.Schema({ active: Boolean }));
  const teams = connection.model('Team', new mongoose.Schema({ people: [to('User')] }));
  const issues = connection.model(
    'Issue',
    new mongoose.Schema({
      author: to('User'),
      meta: { assignee: to('User') },
      shares: [{ team: to('Team'), role: String }],
      blocked: [String],
    }),
  );
  await users.create([ANN, BOB, CY, DAN].map((_id) => ({ _id, active: _id !== DAN })));
  await teams.create({ _id: TEAM, people: [BOB, CY, DAN] });
  const shares = [TEAM, GONE].map((team) => ({ team, role: 'editor' }));
  await issues.create({ _id: ISSUE, author: ANN, meta: { assignee: DAN }, shares, blocked: [CY] });
  await issues.collection.insertOne({ _id: new mongoose.Types.ObjectId(BARE) });
  await issues.create({ _id: ORPHAN, author: GONE });

  const user = policyOf('user', {
    source: () => mongooseSource(users),
    relations: { active: matches({ active: true }), me: byField('_id') },
    actions: { act: allOf(is('me'), is('active')), live: is('active') },
  });
  const issue = policyOf('issue', {
    source: () => mongooseSource(issues),
    relations: {
      author: byField('author'),
      assignee: byField('meta.assignee'),
      blocked: byField('blocked'),
      editor: matches({
        shares: {
          some: { role: 'editor', 'team.people': { some: { _id: caller(), active: true } } },
        },
      }),
    },
    actions: {
      read: allOf(is('author', 'assignee', 'editor'), not(is('blocked'))),
      update: anyOf(allOf(is('author'), through('author', can('user', 'live'))), is('assignee')),
      report: not(anyOf(is('editor'), through('author', can('user', 'act')))),
    },
  });
  authz = (await startApp({ providers: [user, issue] })).nest.get(AuthzService);
});
afterAll(async () => {
  await connection.dropDatabase();
  await connection.close();
});

it('lists callers through embedded lists and lists of references', async () => {
  expect(await authz.whoCan(can('issue', 'read'), { _id: ISSUE })).toEqual([
    { id: ANN, via: ['author'] },
    { id: BOB, via: ['editor'] },
    { id: DAN, via: ['assignee'] },
  ]);
  expect(await authz.whoCan(can('issue', 'read'), { _id: BARE })).toEqual([]);
});

it('agrees with can, also for absent fields and a reference to no document', async () => {
  const principals = [ANN, BOB, CY, DAN, GONE].map((id) => authz.principal({ id, tenant: 't' }));
  const tally = makeTally();
  for (const _id of [ISSUE, BARE, ORPHAN]) {
    const loaded = await connection.model('Issue').findById(_id);
    for (const object of [{ _id }, loaded, { _id, author: BOB }]) {
      for (const name of ['read', 'update', 'report'])
        await expectQuestionsAgree(authz, principals, can('issue', name), object, {
          tenant: 't',
          name,
          tally,
        });
    }
  }
  expect(tally.split).toBeGreaterThan(15);
}, 300_000);
