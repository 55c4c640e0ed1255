import { Body, Controller, Delete, Patch, Post } from '@nestjs/common';
import mongoose, { type Connection, Types } from 'mongoose';
import { after, byField, Can, is, matches, not, Policy, Resource } from 'nestjs-authz';
import { signedIn, through } from 'nestjs-authz';
import { mongooseSource } from 'nestjs-authz/mongoose';
import { randomUUID } from 'node:crypto';
import { startApp, type TestApp } from '../harness/app.js';

const MONGODB_URL = process.env.MONGODB_URL ?? 'mongodb://127.0.0.1:27017';
const [LED, OTHER, FIRST, SECOND] = ['a', 'b', 'c', 'd'].map((one) => one.repeat(24));
const got: unknown[] = [];
let connection: Connection;
let app: TestApp;

beforeAll(async () => {
  const options = { dbName: `authz_${randomUUID().slice(0, 8)}`, serverSelectionTimeoutMS: 10_000 };
  connection = await mongoose.createConnection(MONGODB_URL, options).asPromise();
  const projects = connection.model('Project', new mongoose.Schema({ lead: String }));
  const issues = connection.model(
    'Issue',
    new mongoose.Schema({
      project: { type: mongoose.Schema.Types.ObjectId, ref: 'Project' },
      status: { type: String, lowercase: true },
      size: Number,
      pinned: { type: Boolean, default: false },
      labels: [String],
    }),
  );
  await projects.create({ _id: LED, lead: 'ann' }, { _id: OTHER, lead: 'bob' });
  await issues.create({ _id: FIRST, project: LED }, { _id: SECOND, project: OTHER });

  @Policy('project')
  class ProjectPolicy {
    source = () => mongooseSource(projects);
    relations = { lead: byField('lead') };
  }
  const leads = through('project', is('lead'));
  @Policy('issue')
  class IssuePolicy {
    source = () => mongooseSource(issues);
    relations = {
      approved: matches({ status: 'approved' }),
      large: matches({ size: { gt: 9 } }),
      pinned: matches({ pinned: true }),
      urgent: matches({ labels: 'urgent' }),
    };
    actions = { create: signedIn(), update: signedIn(), delete: leads };
    fields = {
      write: [
        {
          project: after(leads),
          status: after(not(is('approved'))),
          size: after(not(is('large'))),
          pinned: after(not(is('pinned'))),
          labels: after(not(is('urgent'))),
        },
      ],
    };
  }
  @Controller()
  class Issues {
    @Can('issue', 'create') @Post() create(@Body() body: object) {
      got.push(body);
    }
    @Can('issue', 'update') @Patch(':id') update(@Body() body: object) {
      got.push(body);
    }
    @Can('issue', 'delete', { ids: 'ids' }) @Delete() remove(@Resource() all: object[]) {
      got.push(all);
    }
  }
  app = await startApp({ controllers: [Issues], providers: [ProjectPolicy, IssuePolicy] });
});

afterAll(async () => {
  await connection.dropDatabase();
  await connection.close();
});

it.each<[string, object | string, number]>([
  ...['POST /', `PATCH /${FIRST}`].flatMap((route) =>
    (
      [
        [{ status: 'draft' }, true],
        [{ status: 'approved' }, false],
        [{ status: 'APPROVED' }, false],
        ['size=9', true],
        ['size=10', false],
        ['size=1e1', false],
        ['pinned=false', true],
        ['pinned=yes', false],
        [{ labels: ['small'] }, true],
        [{ labels: ['small', 'urgent'] }, false],
        [{ project: LED }, true],
        [{ project: OTHER }, false],
        [{ project: { _id: LED, lead: 'ann' } }, false],
        [{ project: String(new Types.ObjectId()) }, false],
      ] as const
    ).map(([body, isAllowed]): [string, object | string, number] => {
      const success = route === 'POST /' ? 201 : 200;
      return [route, body, isAllowed ? success : 403];
    }),
  ),
  ['DELETE /', { ids: [FIRST] }, 200],
  ['DELETE /', { ids: [FIRST, SECOND] }, 403],
  ['DELETE /', { ids: [FIRST, LED] }, 404],
])('answers %s with %j by %d', async (route, body, status) => {
  got.length = 0;
  await app.send(route, { sub: 'ann' }).send(body).expect(status);
  expect(got).toHaveLength(status < 300 ? 1 : 0);
});
