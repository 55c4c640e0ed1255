import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { eq } from 'drizzle-orm';
import { AccessReport, AuthzService } from 'nestjs-authz';
import request from 'supertest';
import { AppModule } from './app.module.js';
import { Database } from './database/database.js';
import { issueMoves, issues, projectMembers, reports, tasks } from './database/schema.js';
import { NightlyJob } from './nightly.job.js';
import { IssuesService } from './project/issues.service.js';
import { NotifyJob } from './project/notify.job.js';
import { serveReview } from './review.js';

/** The end-to-end tests, on the rows of setup.sql in the database that DATABASE_URL names. */
export function scenarios(): void {
  let app: INestApplication;
  let url: string;
  const tokens: Record<string, string> = {};

  beforeAll(async () => {
    app = await NestFactory.create(AppModule, { logger: ['error', 'warn'], abortOnError: false });
    serveReview(app);
    await app.listen(0, '127.0.0.1');
    url = await app.getUrl();
    for (const id of ['ann', 'bob', 'cat', 'dan', 'eve', 'sam', 'max', 'nobody'])
      tokens[id] = (await request(url).post(`/demo-login/${id}`).expect(201)).text;
  }, 180_000);
  afterAll(() => app.close());

  function send(user: string, route: string, channelId = 'acme/general') {
    const [method, path] = route.split(' ') as [string, string];
    const [org, channel = ''] = channelId.split('/');
    const headers = { authorization: `Bearer ${tokens[user]}`, 'x-org': org, 'x-channel': channel };
    return request(url)[method.toLowerCase() as 'get'](path).set(headers);
  }
  async function graphql(user: string, query: string, channelId?: string) {
    const { data, errors = [] } = (await send(user, 'POST /graphql', channelId).send({ query }))
      .body;
    return { data, errors: errors.map(({ extensions }: { extensions: object }) => extensions) };
  }
  const db = () => app.get(Database).db;
  const stored = (id: number) => db().query.reports.findFirst({ where: eq(reports.id, id) });
  const exists = async (id: number) => (await stored(id)) !== undefined;
  async function whoCan(route: string, channelId?: string) {
    const allowed = [];
    for (const user of Object.keys(tokens)) {
      const { status } = await send(user, route, channelId);
      expect([200, user === 'nobody' ? 401 : 403]).toContain(status);
      if (status === 200) allowed.push(user);
    }
    return allowed.join(' ');
  }
  async function withReport(
    author: string,
    channelId: string,
    test: (id: number) => Promise<void>,
  ) {
    const { body } = await send(author, 'POST /reports', channelId)
      .send({ title: 'New' })
      .expect(201);
    expect(body).toMatchObject({ authorId: author, channelId, published: false });
    await test(body.id).finally(() => db().delete(reports).where(eq(reports.id, body.id)));
  }

  it('starts with no finding', () => {
    expect(app.get(AccessReport).findings()).toEqual([]);
  });

  it('shows support staff alone the access report and the OpenAPI document', async () => {
    for (const path of ['access', 'openapi'])
      expect(await whoCan(`GET /review/${path}`)).toBe('sam');
    expect((await send('sam', 'GET /review/access')).text).toContain('ReportPolicy');
    const { Report } = (await send('sam', 'GET /review/openapi')).body.components.schemas;
    expect(Report.required).toEqual(['id', 'title', 'published']);
    expect(Report.properties.notes['x-access']).toBe('role admin or author of report');
  });

  describe('channels', () => {
    it.each([
      ['a public one by anyone signed in', 'acme/news', 'ann bob cat dan eve sam max'],
      ['a protected one by its organization', 'acme/general', 'ann bob cat dan'],
      ['one of the same name by its own', 'globex/general', 'eve'],
      ['a private one by its members', 'acme/board', 'bob'],
      ["none under another organization's name", 'globex/board', ''],
      ['none without a channel', 'acme', ''],
    ])('are read: %s', async (_name, channelId, readers) => {
      expect(await whoCan('GET /reports', channelId)).toBe(readers);
    });

    it('are closed to an anonymous caller, public or not', async () => {
      await request(url).get('/reports').set({ 'x-org': 'acme', 'x-channel': 'news' }).expect(401);
    });

    it("let a role in the channel override the organization's, up or down", async () => {
      const role = async (user: string, at: string) =>
        (await send(user, 'GET /me', at)).body.roles[0];
      expect([await role('bob', 'acme/general'), await role('bob', 'acme/board')]).toEqual([
        'member',
        'admin',
      ]);
      expect([await role('ann', 'acme/general'), await role('ann', 'acme/news')]).toEqual([
        'admin',
        'viewer',
      ]);
      await send('ann', 'DELETE /reports/6', 'acme/news').expect(403);
      expect(await exists(6)).toBe(true);
    });

    it.each([
      ['bob', 'acme/board'],
      ['eve', 'globex/general'],
    ])("give %s, the admin of %s, no hold on another channel's report", async (user, own) => {
      await send(user, 'GET /reports/3', own).expect(404);
      await send(user, 'DELETE /reports/3', own).expect(404);
      expect(await exists(3)).toBe(true);
    });
  });

  describe('reports', () => {
    it('are paged and counted by what the caller may read', async () => {
      const page = async (user: string, number: number) => {
        const { body } = await send(user, `GET /reports?page=${number}`).expect(200);
        return [body.total, body.items.map(({ id }: { id: number }) => id)];
      };
      expect([await page('ann', 1), await page('ann', 2)]).toEqual([
        [5, [1, 2, 3]],
        [5, [4, 5]],
      ]);
      expect([await page('bob', 1), await page('bob', 2)]).toEqual([
        [4, [1, 3, 4]],
        [4, [5]],
      ]);
      expect([await page('dan', 1), await page('dan', 2)]).toEqual([
        [3, [1, 3, 5]],
        [3, []],
      ]);
    });

    it('are read one at a time by the same rule', async () => {
      expect(await whoCan('GET /reports/4')).toBe('ann bob');
      expect(await whoCan('GET /reports/5')).toBe('ann bob cat dan');
    });

    it.each([
      ['its author, with "delete mine"', 'bob', 204],
      ['an admin, with "delete any"', 'ann', 204],
      ['not another member', 'cat', 403],
    ])('are deleted by %s', (_name, user, status) =>
      withReport('bob', 'acme/general', async (id) => {
        await send(user, `DELETE /reports/${id}`).expect(status);
        expect(await exists(id)).toBe(status === 403);
      }),
    );

    it('are written only by a member with a verified email', async () => {
      const total = async () => (await send('bob', 'GET /reports', 'acme/news')).body.total;
      const report = { title: 'New', published: true };
      await send('dan', 'POST /reports', 'acme/news').send(report).expect(403);
      await send('eve', 'POST /reports', 'acme/news').send(report).expect(403);
      expect(await total()).toBe(1);
      await withReport('bob', 'acme/news', async () => expect(await total()).toBe(2));
    });

    it('are summed up for the role', async () => {
      const summary = async (user: string, at?: string) =>
        (await send(user, 'GET /reports/summary', at)).body;
      expect(await summary('ann')).toEqual({ byAuthor: { ann: 1, bob: 2, cat: 2 } });
      expect(await summary('bob')).toEqual({ mine: 2 });
      expect(await summary('eve', 'acme/news')).toEqual({ total: 1 });
    });

    it.each([
      ['DELETE /reports/3', 403, { code: 'forbidden' }],
      ['DELETE /reports/999', 404, { code: 'resource_not_found' }],
      ['DELETE /reports/7', 404, { code: 'resource_not_found' }],
      ['DELETE /reports/99999999999', 404, { code: 'resource_not_found' }],
      ['POST /reports', 400, { message: 'A report needs a title' }],
      ['GET /reports?page=0', 400, { message: 'There is no such page' }],
    ])('answer %s with %d', async (route, status, error) => {
      expect((await send('bob', route).expect(status)).body).toMatchObject(error);
    });

    it.each([
      [{ title: 'Two\nlines' }],
      [{ title: null }],
      [{ published: 'yes' }],
      [[{ title: 'A list' }]],
    ])('do not take %j', (body) => send('bob', 'PATCH /reports/1').send(body).expect(400));
  });

  describe("a report's fields", () => {
    const first = async (user: string) => (await send(user, 'GET /reports')).body.items[0];
    const january = {
      ...{ id: 1, channelId: 'acme/general', authorId: 'bob', title: 'January' },
      ...{ published: true, locked: false },
    };

    it('are cut for each caller, and so is its author, with what they may do', async () => {
      expect(await first('bob')).toEqual({
        ...january,
        notes: 'Check the totals',
        author: { id: 'bob', email: 'bob@example.com' },
        can: { read: true, update: true, delete: true },
      });
      expect(await first('cat')).toEqual({
        ...january,
        author: { id: 'bob' },
        can: { read: true, update: false, delete: false },
      });
    });

    it.each([
      ['bob', 'PATCH /reports/1', { authorId: 'cat' }],
      ['bob', 'PATCH /reports/1', { locked: true }],
      ['ann', 'PATCH /reports/1', { channelId: 'acme/news' }],
      ['bob', 'POST /reports', { authorId: 'cat' }],
    ])('are closed to %s at %s for %j', async (user, route, changes) => {
      const before = await db().query.reports.findMany({ orderBy: reports.id });
      const { body } = await send(user, route)
        .send({ title: 'Changed', ...changes })
        .expect(403);
      expect(body).toMatchObject({ code: 'field_forbidden', fields: Object.keys(changes) });
      expect(await db().query.reports.findMany({ orderBy: reports.id })).toEqual(before);
    });

    it('may be sent back as they were served', () =>
      withReport('bob', 'acme/general', async (id) => {
        const { body } = await send('bob', `GET /reports/${id}`);
        await send('bob', `PATCH /reports/${id}`)
          .send({ ...body, title: 'Newer' })
          .expect(200);
        await send('bob', `PATCH /reports/${id}`).send({ locked: false }).expect(200);
        expect(await stored(id)).toMatchObject({ title: 'Newer', locked: false });
      }));

    it('include a lock, with which an admin stops the author', () =>
      withReport('bob', 'acme/general', async (id) => {
        await send('ann', `PATCH /reports/${id}`).send({ locked: true }).expect(200);
        await send('bob', `PATCH /reports/${id}`).send({ title: 'Newer' }).expect(403);
        expect(await stored(id)).toMatchObject({ title: 'New', locked: true });
      }));
  });

  describe('GraphQL', () => {
    it('pages by the same rule', async () => {
      const query = '{ reports(page: 2) { total items { id } } }';
      expect((await graphql('ann', query)).data.reports).toEqual({
        total: 5,
        items: [{ id: 4 }, { id: 5 }],
      });
      expect((await graphql('bob', query)).data.reports).toEqual({ total: 4, items: [{ id: 5 }] });
      expect(await graphql('eve', query)).toMatchObject({
        data: null,
        errors: [{ code: 'FORBIDDEN' }],
      });
    });

    it('guards the same fields, of a report and of its author', async () => {
      const query = '{ reports { items { notes can author { email } } } }';
      const first = async (user: string) => (await graphql(user, query)).data.reports.items[0];
      expect(await first('bob')).toEqual({
        notes: 'Check the totals',
        can: ['read', 'update', 'delete'],
        author: { email: 'bob@example.com' },
      });
      expect(await first('cat')).toEqual({ notes: null, can: ['read'], author: { email: null } });
    });

    it('checks the same changes', () =>
      withReport('bob', 'acme/general', async (id) => {
        const edit = (user: string, changes: string, at?: string) =>
          graphql(
            user,
            `mutation { editReport(id: ${id}, changes: { ${changes} }) { title author { id } } }`,
            at,
          );
        expect(await edit('bob', 'title: "Newer"')).toEqual({
          data: { editReport: { title: 'Newer', author: { id: 'bob' } } },
          errors: [],
        });
        expect((await edit('bob', 'locked: true')).errors).toMatchObject([{ fields: ['locked'] }]);
        expect((await edit('cat', 'title: "Mine"')).errors).toMatchObject([{ code: 'FORBIDDEN' }]);
        expect((await edit('bob', 'locked: true', 'acme/board')).errors).toMatchObject([
          { code: 'NOT_FOUND' },
        ]);
        expect(await stored(id)).toMatchObject({ title: 'Newer', locked: false });
      }));
  });

  describe('a task', () => {
    it('is finished by its creator or its assignee, and not by an admin', async () => {
      expect(await whoCan('PUT /tasks/1/done')).toBe('bob cat');
      expect((await send('cat', 'PUT /tasks/1/done')).body.done).toBe(true);
    });

    it('is not finished by an owner whose email is not verified', async () => {
      expect(await whoCan('PUT /tasks/2/done')).toBe('');
    });

    it('is not found through another channel', async () => {
      await send('bob', 'PUT /tasks/1/done', 'acme/board').expect(404);
    });

    it('is seen by its people, and by whoever may read its report', async () => {
      const seen = async (user: string) =>
        (await send(user, 'GET /tasks').expect(200)).body.map(
          (task: { id: number; report: { title: string } | null }) => [task.id, task.report?.title],
        );
      expect(await seen('ann')).toEqual([
        [1, 'A fresh draft'],
        [2, 'March'],
      ]);
      expect(await seen('dan')).toEqual([[2, 'March']]);
      // The task is cat's, but the draft in it is bob's.
      expect(await seen('cat')).toEqual([
        [1, undefined],
        [2, 'March'],
      ]);
    });

    it('is finished with all others that the caller may finish', async () => {
      await db().update(tasks).set({ done: false });
      await send('dan', 'PUT /tasks/done').expect(403);
      await send('ann', 'PUT /tasks/done').expect(200, []);
      await send('cat', 'PUT /tasks/done').expect(200, [{ id: 1, done: true }]);
      expect(await db().$count(tasks, eq(tasks.done, true))).toBe(1);
    });

    it('is attached only to a report that the caller may read, in the same channel', async () => {
      const attach = (user: string, reportId: number) =>
        send(user, 'PATCH /tasks/1').send({ reportId });
      await attach('bob', 2).expect(403);
      await attach('bob', 7).expect(403);
      expect(await db().$count(tasks, eq(tasks.reportId, 4))).toBe(1);
      await attach('cat', 2).expect(200);
      expect(await db().$count(tasks, eq(tasks.reportId, 2))).toBe(1);
    });
  });

  describe("a project's members", () => {
    const level = async (id: number) =>
      (await db().query.projectMembers.findFirst({ where: eq(projectMembers.id, id) }))!.level;

    it('are listed for its members alone', async () => {
      const { body } = await send('dan', 'GET /projects/1/members').expect(200);
      expect(body.map(({ userId }: { userId: string }) => userId)).toEqual([
        'ann',
        'cat',
        'bob',
        'dan',
      ]);
      await send('dan', 'GET /projects/2/members').expect(200, []);
    });

    it.each([
      ['a reviewer makes a guest a contributor', 'cat', '1/members/4', 'contributor', 200],
      ['a reviewer grants no owner', 'cat', '1/members/4', 'owner', 403],
      ['a reviewer does not raise herself', 'cat', '1/members/2', 'owner', 403],
      ['a reviewer does not demote an owner', 'cat', '1/members/1', 'guest', 403],
      ['a contributor changes no one', 'bob', '1/members/4', 'contributor', 403],
      ['an owner grants owner', 'ann', '1/members/4', 'owner', 200],
      ["an owner does not reach another project's", 'bob', '2/members/4', 'owner', 404],
    ])('get their levels: %s', async (_name, user, path, wanted, status) => {
      const id = Number(path.at(-1));
      const before = await level(id);
      await send(user, `PATCH /projects/${path}`).send({ level: wanted }).expect(status);
      expect(await level(id)).toBe(status === 200 ? wanted : before);
      await db().update(projectMembers).set({ level: before }).where(eq(projectMembers.id, id));
    });
  });

  describe('issues', () => {
    const all = () => db().select().from(issues).orderBy(issues.id);
    let seeded: Awaited<ReturnType<typeof all>>;
    beforeAll(async () => void (seeded = await all()));
    afterEach(async () => {
      await db().delete(issues);
      await db().insert(issues).values(seeded);
    });
    const listed = async (user: string, path: string) =>
      (await send(user, `GET /projects/${path}`).expect(200)).body.map(
        ({ id }: { id: number }) => id,
      );

    it('are found under their own project alone', async () => {
      expect([await listed('bob', '1/issues'), await listed('bob', '2/issues')]).toEqual([
        [1, 2, 3],
        [4],
      ]);
      await send('bob', 'GET /projects/1/issues/1').expect(200);
      await send('bob', 'GET /projects/2/issues/1').expect(404);
      await send('bob', 'PATCH /projects/2/issues/1').send({ title: 'Mine' }).expect(404);
      expect(await all()).toEqual(seeded);
    });

    it('are sorted only by what the caller may read', async () => {
      expect(await listed('dan', '1/issues?sort=title')).toEqual([2, 3, 1]);
      expect(await listed('ann', '1/issues?sort=cost')).toEqual([2, 3, 1]);
      expect(await listed('dan', '1/issues?sort=cost')).toEqual([]);
      await send('ann', 'GET /projects/1/issues?sort=channelId').expect(403);
    });

    it.each([
      ['its author submits it', 'bob', 1, { status: 'submitted' }, 200],
      ['its author does not approve it', 'bob', 1, { status: 'approved' }, 403],
      ['a reviewer approves it', 'cat', 1, { status: 'approved' }, 200],
      ['an owner sets its cost', 'ann', 1, { cost: 5 }, 200],
      ['a reviewer does not', 'cat', 1, { cost: 5 }, 403],
      ['it moves to where the caller contributes', 'bob', 1, { projectId: 2 }, 200],
      ['not to where he is a guest', 'bob', 1, { projectId: 3 }, 403],
      ['not to another channel', 'bob', 1, { projectId: 4 }, 403],
      ['not, once approved, to where she is no reviewer', 'cat', 2, { projectId: 2 }, 403],
      ['unless it is a draft there', 'cat', 2, { projectId: 2, status: 'draft' }, 200],
    ])('are changed: %s', async (_name, user, id, changes, status) => {
      await send(user, `PATCH /projects/1/issues/${id}`).send(changes).expect(status);
      const isChanged = (issue: { id: number }) => status === 200 && issue.id === id;
      expect(await all()).toEqual(
        seeded.map((one) => (isChanged(one) ? { ...one, ...changes } : one)),
      );
      const moves = status === 200 && 'projectId' in changes;
      expect(await db().select().from(issueMoves)).toEqual(
        moves ? [{ issueId: id, fromId: 1, toId: 2, userId: user }] : [],
      );
    });

    it('are not moved by their author once they are approved, though the guard has passed', async () => {
      const bob = app.get(AuthzService).principal({ id: 'bob', tenant: 'acme/general' });
      const moving = app.get(IssuesService).update(bob, 2, { projectId: 2 });
      await expect(moving).rejects.toMatchObject({ status: 403 });
      expect([await all(), await db().$count(issueMoves)]).toEqual([seeded, 0]);
    });

    it.each([
      ['by a contributor', 'bob', {}, 201],
      ['not by a guest', 'dan', {}, 403],
      ['with a cost by the owner', 'ann', { cost: 5 }, 201],
      ['with none by a contributor', 'bob', { cost: 5 }, 403],
      ["with none in another project's name", 'bob', { cost: 5, projectId: 2 }, 403],
      ['not as approved by a contributor', 'bob', { status: 'approved' }, 403],
    ])('are created %s', async (_name, user, more, status) => {
      await send(user, 'POST /projects/1/issues')
        .send({ title: 'New', ...more })
        .expect(status);
      const made = status === 201 ? [{ projectId: 1, authorId: user, ...more }] : [];
      expect((await all()).slice(seeded.length)).toMatchObject(made);
    });

    it.each([
      ['all by the owner', 'ann', [1, 2, 3], 204, [4]],
      ['his draft by its author', 'bob', [1], 204, [2, 3, 4]],
      ["none if one is someone else's", 'bob', [1, 3], 403, [1, 2, 3, 4]],
      ["none if one is another project's", 'bob', [1, 4], 404, [1, 2, 3, 4]],
      ['none with no ids', 'ann', [], 400, [1, 2, 3, 4]],
    ])('are deleted together: %s', async (_name, user, ids, status, left) => {
      await send(user, 'DELETE /projects/1/issues').send({ ids }).expect(status);
      expect((await all()).map(({ id }) => id)).toEqual(left);
    });
  });

  describe('an issue', () => {
    const row = { channelId: 'acme/general', projectId: 3, authorId: 'bob', title: 'Count' };
    let issue: typeof issues.$inferSelect;
    beforeAll(async () => {
      issue = (
        await db()
          .insert(issues)
          .values({ ...row, id: 900 })
          .returning()
      )[0]!;
    });
    afterAll(async () => {
      await db().delete(issues).where(eq(issues.id, 900));
    });

    it('lists in its share dialog just those who get in', async () => {
      const { body } = await send('bob', 'GET /projects/3/issues/900/access').expect(200);
      expect(body.update).toEqual([
        { id: 'ann', via: ['project.reviewer'] },
        { id: 'bob', via: ['author', 'unapproved'] },
      ]);
      const readers = body.read.map(({ id }: { id: string }) => id).join(' ');
      expect(readers).toBe(await whoCan('GET /projects/3/issues/900'));
      await send('cat', 'GET /projects/3/issues/900/access').expect(403);
    });

    it('tells a form what each caller may write', async () => {
      const writable = async (user: string) =>
        (await send(user, 'GET /projects/3/issues/900/form').expect(200)).body.writable;
      expect(await writable('ann')).toEqual(['title', 'status', 'cost', 'projectId']);
      expect(await writable('bob')).toEqual(['title', 'status', 'projectId']);
    });

    it('notifies, of those who are mentioned, only those who may read it', async () => {
      const title = '@ann @cat @eve @nobody, please look';
      expect(await app.get(NotifyJob).run({ ...issue, title })).toEqual(['ann']);
    });
  });

  describe('support', () => {
    const as = (actor: string, target: string, route: string, at?: string) =>
      send(actor, route, at).set('x-impersonate', target);

    it('sees what the member sees but for the delete button, and is known as the actor', async () => {
      await send('sam', 'GET /reports').expect(403);
      const own = (await send('bob', 'GET /reports')).body;
      own.items.forEach(({ can }: { can: { delete: boolean } }) => (can.delete = false));
      await as('sam', 'bob', 'GET /reports').expect(200, own);
      expect((await as('sam', 'bob', 'GET /me')).body).toMatchObject({ id: 'bob', actor: 'sam' });
    });

    it("cannot delete in the member's name", async () => {
      await as('sam', 'bob', 'DELETE /reports/4').expect(403);
      expect(await exists(4)).toBe(true);
    });

    it('cannot become an admin, or go where the member cannot', async () => {
      await as('sam', 'ann', 'GET /reports').expect(403);
      await as('sam', 'bob', 'GET /reports', 'acme/board').expect(403);
      await as('sam', 'cat', 'GET /reports', 'acme/board').expect(403);
    });

    it('alone may impersonate', async () => {
      await as('ann', 'bob', 'GET /reports').expect(403);
    });
  });

  describe('a moderator', () => {
    it('deletes a report of any channel, and is a member of none', () =>
      withReport('eve', 'globex/general', async (id) => {
        await send('max', `GET /reports/${id}`, 'globex/general').expect(403);
        await send('sam', `DELETE /reports/${id}`, '').expect(403);
        await send('ann', `DELETE /reports/${id}`).expect(404);
        await send('max', `DELETE /reports/${id}`, '').expect(204);
        expect(await exists(id)).toBe(false);
      }));

    it('cannot be impersonated', async () => {
      await send('sam', 'GET /me', '').set('x-impersonate', 'bob').expect(200);
      await send('sam', 'GET /me', '').set('x-impersonate', 'max').expect(403);
    });
  });

  describe('the nightly job', () => {
    it('would delete nothing without its role, or as the admin of another channel', async () => {
      const run = (roles: string[], tenant: string) =>
        app.get(NightlyJob).run(app.get(AuthzService).principal({ id: 'job', roles, tenant }));
      await run([], 'acme/general');
      await run(['admin'], 'acme/board');
      expect([await exists(2), await exists(8)]).toEqual([true, true]);
    });

    // Last, since it changes the rows that the others read.
    it('deletes the old drafts of every organization, and nothing else', async () => {
      await app.get(NightlyJob).run();
      const gone = [];
      for (let id = 1; id <= 8; id++) if (!(await exists(id))) gone.push(id);
      expect(gone).toEqual([2, 8]);
    });
  });
}
