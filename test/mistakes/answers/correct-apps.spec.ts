// No crying wolf: each of these apps is right, and is served with no finding.

import { jest } from '@jest/globals';
import { ClassSerializerInterceptor, Sse, UseInterceptors } from '@nestjs/common';
import { Exclude, Transform } from 'class-transformer';
import {
  Authenticated,
  byField,
  Can,
  CanList,
  is,
  matches,
  now,
  Public,
  Serves,
  signedIn,
} from 'nestjs-authz';
import { Readable, Stream } from 'node:stream';
import { from, map } from 'rxjs';
import { mapAnswer } from '../../../src/nest/pipeline/answer.js';
import { policyOf } from '../../core/policies/policy-of.js';
import type { AppSpec } from '../../harness/app.js';
import { expectServed, startAt, warningsOf } from '../harness.js';
import { appWith, changing } from './apps.js';
import {
  ABROAD,
  ann,
  BOB,
  DRAFT,
  MINE,
  Post,
  POSTS,
  postPolicy,
  PUBLISHED,
  READ,
  SERVED,
  sourceOver,
  User,
} from './world.js';

const one = Can('post', 'read', { id: () => 1 });
const list = CanList('post', 'read');
const [OWN] = SERVED;
const noSource = (more = {}) => ({
  policy: postPolicy({ source: undefined, load: () => MINE, ...more }),
});
const serves = (spec: AppSpec, body: unknown) =>
  expectServed(spec, async (app) => {
    const { text } = await app.send('GET /', ann).expect(200);
    expect(text === '' ? null : JSON.parse(text)).toEqual(body);
    expect(app.logs.filter((line) => /^(warn|error)/.test(line))).toEqual([]);
  });

class PostDto {
  constructor(
    readonly id: number,
    readonly title: string,
  ) {}
}
const toDto = ({ id, title }: Post) => new PostDto(id, title);
const TITLES = [MINE, PUBLISHED].map(({ id, title }) => ({ id, title }));
const byFunction = {
  relations: { author: ({ id }: any, post: any) => post.authorId.toLowerCase() === id },
  actions: { read: is('author') },
  fields: { read: ['id', 'title'], write: [] },
};

it.each<[string, AppSpec, unknown]>([
  ['DTOs', appWith([list], ({ where }) => POSTS.filter(where()).map(toDto)), TITLES],
  [
    'DTOs with no source',
    appWith([list], async ({ where }) => (await where.filter(POSTS)).map(toDto), noSource()),
    TITLES,
  ],
  [
    'a DTO of the checked row, with no source',
    appWith([one], () => toDto(MINE), noSource()),
    TITLES[0],
  ],
  [
    'DTOs on which a relation that is a function would throw',
    appWith(
      [list],
      async ({ where }) => (await where.filter(POSTS)).map(toDto),
      noSource(byFunction),
    ),
    [TITLES[0]],
  ],
  [
    'DTOs that show a value in another form',
    appWith([list], ({ where }) =>
      POSTS.filter(where()).map((row) => ({
        ...toDto(row),
        authorId: 'Someone',
        published: false,
      })),
    ),
    TITLES,
  ],
  [
    'a page',
    appWith([list, Serves('post', { at: 'edges.node' })], ({ where }) => ({
      edges: POSTS.filter(where()).map((node) => ({ cursor: node.id, node })),
      meta: { id: 1, total: 2, since: new Date(0) },
    })),
    {
      edges: SERVED.map((node) => ({ cursor: node.id, node })),
      meta: { id: 1, total: 2, since: new Date(0).toISOString() },
    },
  ],
  ['rows and their count', appWith([list], ({ where }) => [POSTS.filter(where()), 2]), [SERVED, 2]],
  ['a count', appWith([list], ({ where }) => POSTS.filter(where()).length), 2],
  ['a count as text', appWith([list], ({ where }) => String(POSTS.filter(where()).length)), 2],
  [
    'an aggregate',
    appWith([list, Serves(false)], ({ where }) => [{ posts: POSTS.filter(where()).length }]),
    [{ posts: 2 }],
  ],
  ['nothing', appWith([one], () => undefined), null],
  [
    'the checked row, changed so that it can no longer be read',
    appWith([one], () => ({ ...MINE, authorId: 'bob' })),
    TITLES[0],
  ],
  [
    'a new row that its maker may not read',
    appWith([Can('post', 'create')], () => ({ ...DRAFT, id: 9 })),
    { id: 9, title: 'Title 3' },
  ],
  [
    `a row that passes the endpoint's own action, and not read`,
    appWith([CanList('post', 'review')], ({ where }) => [DRAFT].filter(where()), {
      policy: postPolicy({ actions: { read: is('author'), review: signedIn() } }),
    }),
    [{ id: 3, title: 'Title 3' }],
  ],
  [
    'a DTO that has all the columns of a small table',
    appWith([Authenticated()], () => ({ id: 'ann', name: 'Ann', theme: 'dark' }), {
      providers: [
        policyOf('tag', { tenant: false, source: () => sourceOver([{ id: 1, name: 'a' }], User) }),
      ],
    }),
    { id: 'ann', name: 'Ann', theme: 'dark' },
  ],
  [
    'a redacted row that keeps all its columns',
    appWith(
      [Public()],
      async ({ authz }) => ({ user: await authz.redact(undefined, 'user', BOB) }),
      {
        providers: [
          policyOf('user', {
            tenant: false,
            source: () => sourceOver([BOB], User),
            fields: { read: Object.keys(BOB), write: [] },
          }),
        ],
      },
    ),
    { user: { ...BOB } },
  ],
])('serves %s', (_title, spec, body) => serves(spec, body));

it('serves a row that has expired since the list was filtered', async () => {
  const row = { ...MINE, until: new Date(Date.now() + 60_000) };
  const policy = noSource({
    relations: { author: byField('authorId'), valid: matches({ until: { gt: now() } }) },
    actions: { read: is('valid') },
  });
  const later = appWith(
    [list],
    ({ where }) => {
      expect(where.condition.kind).toBe('and');
      jest.useFakeTimers({
        now: Date.now() + 120_000,
        advanceTimers: true,
        doNotFake: ['nextTick', 'setImmediate', 'setTimeout', 'clearTimeout', 'queueMicrotask'],
      });
      return [row];
    },
    policy,
  );
  await serves(later, [OWN]).finally(() => jest.useRealTimers());
});

describe('behind a serializer', () => {
  class Hidden {
    @Exclude() authorId!: string;
    @Exclude() orgId!: string;
    @Exclude() published!: boolean;
  }
  class WithoutId extends Hidden {
    @Exclude() id!: number;
    @Transform(({ value }) => value.toUpperCase()) title!: string;
  }
  class Encoded extends Hidden {
    @Transform(({ value }) => `p-${value}`) id!: number;
  }
  const as = (type: new () => object, rows = [MINE, PUBLISHED]) =>
    rows.map((row) => Object.assign(new type(), row));
  const serializer = ClassSerializerInterceptor;
  const served = (rows: () => unknown, ...outer: any[]) =>
    appWith(
      [Authenticated(), Serves('post'), UseInterceptors(...outer, serializer)],
      rows,
      noSource(),
    );

  it('decides on what the handler returned', async () => {
    await serves(
      served(() => as(Hidden)[0]),
      OWN,
    );
    await serves(
      served(() => as(Hidden)),
      SERVED,
    );
    await serves(
      served(() => as(WithoutId)),
      [{ title: 'TITLE 1', notes: 'notes 1' }, { title: 'TITLE 2' }],
    );
    await serves(
      served(() => as(Encoded)),
      SERVED.map((row) => ({ ...row, id: `p-${row.id}` })),
    );
  });

  it('does so for nested objects, inside an envelope', () => {
    const fields = { read: [...READ, 'related'], write: [], nested: { related: 'post' } };
    const wrapping = UseInterceptors(
      changing((data) => ({ data })),
      serializer,
    );
    const answer = () => Object.assign(as(Hidden)[0]!, { related: as(Hidden, POSTS) });
    const spec = { ...noSource({ fields }), options: { envelope: 'data' } };
    return serves(appWith([one, wrapping], answer, spec), { data: { ...OWN, related: SERVED } });
  });

  it('does so where an interceptor makes the page, and the rows have a field of its name', () => {
    const paging = UseInterceptors(
      changing((items) => ({ items })),
      serializer,
    );
    const rows = () =>
      as(WithoutId).map((row) => Object.assign(row, { items: [{ authorId: 'ann' }] }));
    const decorators = [Authenticated(), Serves('post', { at: 'items' }), paging];
    return serves(appWith(decorators, rows, noSource()), {
      items: [{ title: 'TITLE 1', notes: 'notes 1' }, { title: 'TITLE 2' }],
    });
  });

  it('does so for each event of a stream', () => {
    const events = () => from(as(Hidden)).pipe(map((data) => ({ data })));
    const decorators = [Authenticated(), Serves('post'), UseInterceptors(serializer)];
    return expectServed(
      appWith(decorators, events, { ...noSource(), route: Sse() }),
      async (app) => {
        const { text } = await app.send('GET /', ann);
        expect(text.match(/(?<=^data: ).*/gm)).toEqual(SERVED.map((row) => JSON.stringify(row)));
      },
    );
  });

  it('finds a row of another tenant whose tenant was excluded', async () => {
    const app = await startAt(
      served(() => as(Hidden, [ABROAD])),
      false,
    );
    expect((await app.send('GET /', ann).expect(500)).body.code).toBe('answer_forbidden');
  });

  it('pairs rows by their key where an interceptor sorts them', () =>
    serves(
      served(
        () => as(Hidden),
        changing((rows) => rows.toReversed()),
      ),
      SERVED.toReversed(),
    ));

  it('pairs no rows that were sorted and have no key', async () => {
    const reversing = changing((rows) => rows.toReversed());
    const app = await startAt(
      served(() => as(WithoutId), reversing),
      true,
    );
    await app.send('GET /', ann).expect(200, [{ title: 'TITLE 2' }, { title: 'TITLE 1' }]);
    expect(warningsOf(app, 'answer_unproved')).toHaveLength(1);
  });
});

describe('an app of 0.2 whose policy has no field list', () => {
  const open = (more = {}) => ({ policy: postPolicy({ fields: undefined, ...more }) });

  it.each<[string, AppSpec, unknown]>([
    [
      'a page with no at',
      appWith([list], ({ where }) => ({ total: POSTS.filter(where()).length }), open()),
      { total: 2 },
    ],
    ['a receipt', appWith([one], () => ({ deleted: true }), open()), { deleted: true }],
    [
      `something else, whose id is that of another tenant's post`,
      appWith([one], () => ({ id: 4, text: 'a comment' }), open()),
      { id: 4, text: 'a comment' },
    ],
    [
      'JSON that it writes itself',
      appWith([one], ({ res }) => void res.end(res.type('json') && '{"id":1}'), {
        ...open(),
        res: true,
      }),
      { id: 1 },
    ],
    [
      'a row that belongs to no tenant',
      appWith([Authenticated(), Serves('post')], () => ({ id: 9, orgId: null }), open()),
      { id: 9, orgId: null },
    ],
  ])('still serves %s, with one warning', async (_title, spec, body) => {
    const app = await startAt(spec, false);
    await app.send('GET /', ann).expect(200, body as object);
    await app.send('GET /', ann).expect(200, body as object);
    expect(warningsOf(app, 'answer_unproved')).toHaveLength(1);
  });

  it('sends no page whose list lost its filter, though nothing says where that is', async () => {
    const page = (rows: (where: any) => unknown) =>
      startAt(
        appWith([list], ({ where }) => ({ items: rows(where), tags: [{ id: 4 }] }), open()),
        false,
      );
    await (await page((where) => POSTS.filter(where()))).send('GET /', ann).expect(200);
    await (await page((where) => (where(), POSTS))).send('GET /', ann).expect(500);
    const toEdges = (rows: Post[]) => rows.map((node) => ({ node }));
    await (await page((where) => toEdges(POSTS.filter(where())))).send('GET /', ann).expect(200);
    await (await page((where) => (where(), toEdges(POSTS)))).send('GET /', ann).expect(500);
  });

  it(`still sends a file as a stream that is not Node's own`, async () => {
    // So are those of `readable-stream`, which `archiver` uses.
    const toFile = () => {
      const bytes = Readable.from([Buffer.from('a '), Buffer.from('file')]);
      return Object.assign(new Stream(), {
        [Symbol.asyncIterator]: () => bytes[Symbol.asyncIterator](),
      });
    };
    const app = await startAt(appWith([one], toFile, { ...open(), platform: 'fastify' }), false);
    const { text, body } = await app.send('GET /', ann).buffer().expect(200);
    expect(text ?? String(body)).toBe('a file');
    // This Nest sends a generator too. Fastify by itself sends only what it can pipe.
    expect(mapAnswer(toFile(), (chunk) => chunk)).toBeInstanceOf(Readable);
  });

  it('sends the very object that the handler returned', async () => {
    const seen: unknown[] = [];
    const spec = appWith([one], () => MINE, {
      ...open(),
      beforeInit: (nest) =>
        nest
          .getHttpAdapter()
          .getInstance()
          .set('json replacer', (_key: string, value: unknown) => (seen.push(value), value)),
    });
    await (await startAt(spec, false)).send('GET /', ann).expect(200, { ...MINE });
    expect(seen[0]).toBe(MINE);
  });

  it('holds a list to its own action where there is no read', async () => {
    const policy = open({ actions: { edit: is('author') } });
    const spec = appWith([CanList('post', 'edit')], ({ where }) => (where(), [DRAFT]), policy);
    await (await startAt(spec, false)).send('GET /', ann).expect(500);
  });
});

describe('an app of 0.2 whose DTOs have the number of a row as their id', () => {
  // Ann's two posts have the numbers 4 and 3, which are the keys of posts that she may not read.
  const rows = [{ ...MINE, number: 4 }, { ...PUBLISHED, number: 3 }, DRAFT, ABROAD];
  const stored = { policy: postPolicy({ source: () => sourceOver(rows, Post) }) };
  const byNumber = ({ number, title }: Post) => ({ id: number, title });
  const DTOS = rows.slice(0, 2).map(byNumber);
  const listed = appWith([list], ({ where }) => rows.filter(where()).map(byNumber), stored);

  it.each<[string, AppSpec, object]>([
    ['a list', listed, DTOS],
    ['the checked row', appWith([one], () => DTOS[0], stored), DTOS[0]!],
    [
      'a list with no source',
      appWith([list], async ({ where }) => (await where.filter(rows)).map(byNumber), noSource()),
      DTOS,
    ],
  ])('still serves %s, and names the column once', async (_title, spec, body) => {
    const app = await startAt(spec, true);
    await app.send('GET /', ann).expect(200, body);
    await app.send('GET /', ann).expect(200, body);
    expect(warningsOf(app, 'answer_unproved')).toEqual([
      expect.stringContaining(`@Serves('post', { id: 'number' })`),
    ]);
  });

  it(`is refused at '0.3'`, async () => {
    await (await startAt(listed)).send('GET /', ann).expect(500);
  });

  it.each<[string, object[]]>([
    [`another tenant's row`, [toDto(ABROAD)]],
    ['such a row with its text changed', [{ id: 4, title: 'TITLE 4' }]],
    ['such a row beside a DTO that is right', [DTOS[1]!, toDto(ABROAD)]],
    [`such a row that shares a value with Ann's`, [{ id: 4, authorId: 'ann', text: 'Title 4' }]],
    [`such a row with one of Ann's values`, [{ id: 4, title: 'Title 1', notes: 'notes 4' }]],
    ['a DTO of a row that fails', [{ id: 4, title: 'Title 5' }]],
  ])('still refuses %s', async (_title, answer) => {
    const more = [...rows, { ...DRAFT, id: 5, number: 4, title: 'Title 5' }];
    const policy = postPolicy({ source: () => sourceOver(more, Post) });
    const spec = appWith([list], ({ where }) => (where(), answer), { policy });
    const { body } = await (await startAt(spec, false)).send('GET /', ann).expect(500);
    expect(body.code).toBe('answer_forbidden');
  });
});

describe('what is kept and logged', () => {
  it('is one short line for any number of rows, whatever their ids', async () => {
    const rows = Array.from({ length: 5000 }, (_, at) => ({
      ...ABROAD,
      id: `${at}\n${'x'.repeat(500)}`,
    }));
    const app = await startAt(appWith([one], () => rows, noSource()));
    await app.send('GET /', ann).expect(500);
    const lines = app.logs.filter((line) => /^(warn|error|debug)/.test(line));
    expect(lines).toEqual([expect.stringMatching(/^[^\n]{1,600}$/)]);
    expect(lines[0]).toContain('(and 4999 more)');
  });

  it('serves a finding that is allowed for its place', async () => {
    const spec = appWith([Authenticated()], () => BOB);
    const app = await startAt(spec, { level: '0.3', allow: ['row_undeclared:Posts.answer'] });
    await app.send('GET /', ann).expect(200, { ...BOB });
  });
});

it('sends nothing where a function of the rule fails for a reason of its own', async () => {
  const author = () => Promise.reject(new Error('the directory is down'));
  const policy = noSource({ ...byFunction, relations: { author } });
  const app = await startAt(
    appWith([Authenticated(), Serves('post')], () => MINE, policy),
    false,
  );
  expect((await app.send('GET /', ann).expect(500)).text).not.toContain('Title');
});
