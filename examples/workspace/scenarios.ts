import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AuthzService } from 'nestjs-authz';
import request from 'supertest';
import { AppModule } from './app.module.js';
import { NotAllowedError, NotFoundError } from './domain/errors.js';
import { Reports, ReportStore } from './domain/reports.js';
import { NightlyJob } from './nightly.job.js';

/** The end-to-end tests, on the rows of setup.sql in the database that DATABASE_URL names. */
export function scenarios(): void {
  let app: INestApplication;
  let url: string;
  const tokens: Record<string, string> = {};

  beforeAll(async () => {
    app = await NestFactory.create(AppModule, { logger: ['error', 'warn'], abortOnError: false });
    await app.listen(0, '127.0.0.1');
    url = await app.getUrl();
    for (const id of ['ann', 'bob', 'cat', 'dan', 'eve', 'sam', 'nobody'])
      tokens[id] = (await request(url).post(`/demo-login/${id}`).expect(201)).text;
  }, 180_000);
  afterAll(() => app.close());

  function send(user: string, route: string, channelId = 'acme/general') {
    const [method, path] = route.split(' ') as [string, string];
    const [org, channel = ''] = channelId.split('/');
    const headers = { authorization: `Bearer ${tokens[user]}`, 'x-org': org, 'x-channel': channel };
    return request(url)[method.toLowerCase() as 'get'](path).set(headers);
  }
  const exists = async (id: number) => (await app.get(ReportStore).find(`${id}`)) !== undefined;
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
    await test(body.id).finally(() => app.get(ReportStore).remove(body.id));
  }

  describe('channels', () => {
    it.each([
      ['a public one by anyone signed in', 'acme/news', 'ann bob cat dan eve sam'],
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

    it('are summed up by the service for the role', async () => {
      const summary = async (user: string, at?: string) =>
        (await send(user, 'GET /reports/summary', at)).body;
      expect(await summary('ann')).toEqual({ byAuthor: { ann: 1, bob: 2, cat: 2 } });
      expect(await summary('bob')).toEqual({ mine: 2 });
      expect(await summary('eve', 'acme/news')).toEqual({ total: 1 });
    });

    it.each([
      ['DELETE /reports/3', 403, 'not_allowed', 'You may not delete this report'],
      ['DELETE /reports/999', 404, 'not_found', 'There is no such report'],
      ['DELETE /reports/7', 404, 'not_found', 'There is no such report'],
      ['DELETE /reports/99999999999', 404, 'not_found', 'There is no such report'],
      ['POST /reports', 400, 'invalid', 'A title is one line of 1 to 200 characters'],
      ['GET /reports?page=0', 400, 'invalid', 'There is no such page'],
    ])("answer %s with the domain's own error", async (route, statusCode, code, message) => {
      await send('bob', route).expect(statusCode, { statusCode, code, message });
    });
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
  });

  describe('support', () => {
    const as = (actor: string, target: string, route: string, at?: string) =>
      send(actor, route, at).set('x-impersonate', target);

    it('sees what the member sees, and is known as the actor', async () => {
      await send('sam', 'GET /reports').expect(403);
      await as('sam', 'bob', 'GET /reports').expect(200, (await send('bob', 'GET /reports')).body);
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

  describe('the nightly job', () => {
    it('would be refused without its role, or outside the channel', async () => {
      const remove = (roles: string[], tenant?: string) =>
        app.get(Reports).remove(app.get(AuthzService).principal({ id: 'job', roles, tenant }), '2');
      await expect(remove([], 'acme/general')).rejects.toBeInstanceOf(NotAllowedError);
      await expect(remove(['system'])).rejects.toBeInstanceOf(NotFoundError);
      expect(await exists(2)).toBe(true);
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
