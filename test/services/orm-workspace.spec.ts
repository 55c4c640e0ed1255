import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { Database } from '../../examples/workspace/database/database.js';
import { scenarios } from '../../examples/workspace/scenarios.js';

const url = new URL(process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test');
const admin = new pg.Client(url.href);
const schema = `workspace_${randomUUID().slice(0, 8)}`;
url.searchParams.set('options', `-c search_path=${schema}`);

beforeAll(async () => {
  await admin.connect();
  await admin.query(`create schema ${schema}`);
  process.env.DATABASE_URL = url.href;
});

afterAll(async () => {
  await admin.query(`drop schema ${schema} cascade`);
  await admin.end();
});

describe('examples/workspace on PostgreSQL', () => {
  scenarios();

  it('keeps its rows there, and leaves them alone when it starts again', async () => {
    await (await Database.open(url.href)).onApplicationShutdown();
    const { rows } = await admin.query(`select id from ${schema}.reports order by id`);
    expect(rows.map(({ id }) => id)).toEqual([1, 3, 4, 5, 6, 7]);
  });
});
