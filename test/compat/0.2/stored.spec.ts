// What 0.2 wrote, read by the installed package.
import { jest } from '@jest/globals';
import type { INestApplication } from '@nestjs/common';
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import request from 'supertest';
import { records, sessions, start } from './app.js';

const SNAPSHOT = 'compat/stored/access.json';
const stored = JSON.parse(readFileSync('compat/stored/data.json', 'utf8'));
const MINUTE = 60_000;

let app: INestApplication;

beforeAll(async () => {
  app = await start();
});
afterAll(() => app.close());

// The data has its real lifetimes, so the clock goes back to the day on which it was written.
const clock = jest.spyOn(Date, 'now');
beforeEach(() => {
  clock.mockReturnValue(stored.writtenAt + MINUTE);
  records.clear();
  for (const key in stored.records) records.set(key, stored.records[key]);
  for (const id in stored.sessions) sessions.set(id, stored.sessions[id]);
});

const get = (path: string, token: string) =>
  request(app.getHttpServer()).get(path).auth(stored.tokens[token], { type: 'bearer' });

describe('a token', () => {
  it('gives the id, scopes and claims that it was issued with', async () => {
    await get('/me', 'author').expect(200, { id: 'bob', scopes: ['posts.read'], plan: 'pro' });
  });

  it('gets the rows and fields that the policies give its caller', async () => {
    const inAcme = (path: string, token: string) => get(path, token).set('x-org', 'acme');
    const post = { id: 'draft', title: 'Plans' };
    const inherited = { ...post, folder: { id: 'inner' } };
    await inAcme('/posts/draft', 'author').expect(200, {
      data: { ...post, folder: null, notes: 'Ask Ann' },
    });
    await inAcme('/posts', 'stillIn').expect(200, { data: { items: [inherited] } });
    await inAcme('/posts', 'afterRevokeAll').expect(200, { data: { items: [] } });
    await inAcme('/posts/draft', 'afterRevokeAll').expect(404);
  });

  it('names its actor', async () => {
    expect((await get('/me', 'acting')).body).toMatchObject({ id: 'ann', actor: 'sam' });
  });

  it('ends after its hour', async () => {
    clock.mockReturnValue(stored.writtenAt + 59 * MINUTE);
    await get('/me', 'stillIn').expect(200);
    clock.mockReturnValue(stored.writtenAt + 61 * MINUTE);
    await get('/me', 'stillIn').expect(401, /token_expired/);
  });
});

describe('the revocation records', () => {
  it.each(['loggedOut', 'beforeRevokeAll', 'actorRevoked'])('end the token %s', async (token) => {
    await get('/me', token).expect(401, /token_revoked/);
    records.clear();
    await get('/me', token).expect(200);
  });

  it.each(['stillIn', 'afterRevokeAll'])('spare the token %s', async (token) => {
    await get('/me', token).expect(200);
  });
});

it('keeps a session under impersonation until it is stopped', async () => {
  const browser = request.agent(app.getHttpServer()).set('Cookie', stored.cookie);
  const me = async () => (await browser.get('/me').expect(200)).body;
  expect(await me()).toMatchObject({ id: 'eve', actor: 'sam' });
  await browser.delete('/impersonation').expect(200);
  const { id, actor } = await me();
  expect([id, actor]).toEqual(['sam', undefined]);
});

describe('the snapshot', () => {
  const check = (file: string) => {
    const { bin } = JSON.parse(readFileSync('node_modules/nestjs-authz/package.json', 'utf8'));
    const command = `node_modules/nestjs-authz/${bin['nestjs-authz']}`;
    const args = [command, 'snapshot', 'out/compat/app.js', '--check', `--file=${file}`];
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
    return { status, output: stdout + stderr };
  };

  it('shows no change for the unchanged app', () => {
    expect(check(SNAPSHOT)).toEqual({ status: 0, output: expect.not.stringMatching(/wider/i) });
  }, 120_000);

  it.each([
    ['an action that goes deeper', '"depth":5', '"depth":4', /folder action read: was .*depth 4/],
    [
      'a field that is now served',
      '"name":"notes"',
      '"name":"remarks"',
      /post.notes \(read\): opens/,
    ],
    ['a relation that reads another field', 'authorId', 'writerId', /post relation author/],
  ])(
    'shows %s',
    (_name, today, earlier, line) => {
      writeFileSync('earlier.json', readFileSync(SNAPSHOT, 'utf8').replaceAll(today, earlier));
      expect(check('earlier.json')).toEqual({ status: 1, output: expect.stringMatching(line) });
    },
    120_000,
  );
});
