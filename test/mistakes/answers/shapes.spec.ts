import {
  ClassSerializerInterceptor,
  ConflictException,
  StreamableFile,
  UseInterceptors,
} from '@nestjs/common';
import { Exclude, Expose } from 'class-transformer';
import mongoose from 'mongoose';
import { AccessReport, Authenticated, Can, CanList, Public, Serves } from 'nestjs-authz';
import { expectServed, problemsAt, startAt } from '../harness.js';
import { appWith, changing } from './apps.js';
import { stoppedAtRequest } from './mistake.js';
import {
  ABROAD,
  ann,
  BOB,
  DRAFT,
  MINE,
  POSTS,
  postPolicy,
  PUBLISHED,
  READ,
  SERVED,
} from './world.js';

const one = Can('post', 'read', { id: () => 1 });
const list = CanList('post', 'read');
const [OWN] = SERVED;
const listing = (more: string[], nested?: object) => ({
  policy: postPolicy({ fields: { read: [...READ, ...more], write: [], nested } }),
});

describe('a row that the guard did not check', () => {
  stoppedAtRequest('a second query finds a row of another tenant', {
    code: 'answer_forbidden',
    mistaken: appWith([one], () => [MINE, ABROAD]),
    log: /post "4", which is another tenant's\. Likely the handler loads it with a query of its own/,
    corrected: appWith([list], ({ where }) => POSTS.filter(where())),
    served: SERVED,
  });

  stoppedAtRequest('a second query finds a hidden row of the tenant', {
    code: 'answer_unproved',
    mistaken: appWith([one], () => DRAFT),
    log: /post "3", which fails 'read' for this caller/,
    leak: 'Title 3',
    corrected: appWith([one], () => MINE),
    served: OWN,
  });

  stoppedAtRequest('a copy with some columns is of another tenant', {
    code: 'answer_forbidden',
    mistaken: appWith([Authenticated(), Serves('post')], () => ({ id: 4, title: ABROAD.title })),
    log: /post "4", which is another tenant's/,
    corrected: appWith([Authenticated(), Serves('post')], () => ({ id: 2, title: 'Title 2' })),
    served: SERVED[1],
  });

  stoppedAtRequest('a create answers with the row of another tenant that had the same name', {
    code: 'answer_forbidden',
    mistaken: appWith([Can('post', 'create')], () => ABROAD),
    log: /post "4", which is another tenant's/,
    corrected: appWith([Can('post', 'create')], () => DRAFT),
    served: { id: 3, title: 'Title 3' },
  });

  stoppedAtRequest('the result of where.filter() is thrown away', {
    code: 'answer_forbidden',
    mistaken: appWith([list], async ({ where }) => {
      const rows = [MINE, DRAFT];
      await where.filter(rows);
      return rows;
    }),
    log: /post "3", which fails 'read'.*lost the filter/,
    corrected: appWith([list], ({ where }) => where.filter(POSTS)),
    served: SERVED,
  });

  stoppedAtRequest('a pinned row is added to what where.filter() gave', {
    code: 'answer_forbidden',
    mistaken: appWith([list], async ({ where }) => {
      const rows = await where.filter(POSTS);
      rows.unshift(ABROAD);
      return rows;
    }),
    log: /post "4", which is another tenant's/,
    corrected: appWith([list], ({ where }) => where.filter([ABROAD, ...POSTS])),
    served: SERVED,
  });

  stoppedAtRequest('an interceptor adds a row', {
    code: 'answer_forbidden',
    mistaken: appWith([one, UseInterceptors(changing(() => ({ ...ABROAD })))], () => MINE),
    log: /post "4", which is another tenant's/,
    corrected: appWith([one, UseInterceptors(changing((row) => ({ ...row })))], () => MINE),
    served: OWN,
  });

  stoppedAtRequest('the answer is a row of another table', {
    code: 'answer_unproved',
    mistaken: appWith([one], () => BOB),
    log: /a row of another table in the place of post "bob"\. Name that resource with @Serves/,
    corrected: appWith([one, Serves('user')], () => BOB),
    served: { id: 'bob', name: 'Bob' },
  });

  stoppedAtRequest('a DTO has no id', {
    code: 'answer_unproved',
    mistaken: appWith([Authenticated(), Serves('post')], () => ({ title: DRAFT.title })),
    log: /a post with no id, which cannot be proved.*Return its key/,
    leak: 'Title 3',
    corrected: appWith([Authenticated(), Serves('post')], () => ({ id: 2, title: 'Title 2' })),
    served: SERVED[1],
  });
});

describe('a row where nobody declared one', () => {
  stoppedAtRequest('an entity under @Authenticated() alone', {
    code: 'row_undeclared',
    mistaken: appWith([Authenticated()], () => BOB),
    log: /its answer holds user "bob".*Say @Serves\('user'\)/,
    leak: 'top-secret',
    corrected: appWith([Authenticated(), Serves('user')], () => BOB),
    served: { id: 'bob', name: 'Bob' },
  });

  stoppedAtRequest('a spread of a row, deep in a public answer', {
    code: 'row_undeclared',
    mistaken: appWith([Public()], () => ({ team: { people: [{ ...BOB, isOnline: true }] } })),
    log: /Say @Serves\('user', \{ at: 'team\.people' \}\)/,
    leak: 'top-secret',
    corrected: appWith([Public(), Serves('user', { at: 'team.people' })], () => ({
      team: { people: [{ ...BOB, isOnline: true }] },
    })),
    served: { team: { people: [{ id: 'bob', name: 'Bob' }] } },
  });

  stoppedAtRequest('an entity that a serializer makes plain', {
    code: 'row_undeclared',
    mistaken: appWith(
      [Authenticated(), UseInterceptors(changing(({ name }) => ({ name })))],
      () => BOB,
    ),
    log: /its answer holds user "bob"/,
    corrected: appWith([Authenticated()], () => ({ name: BOB.name })),
    served: { name: 'Bob' },
  });

  stoppedAtRequest('an entity beside at', {
    code: 'row_undeclared',
    mistaken: appWith([list, Serves('post', { at: 'items' })], ({ where }) => ({
      items: POSTS.filter(where()),
      owner: BOB,
    })),
    log: /beside the place that @Serves names, holds user "bob" at 'owner'.*AuthzService.redact/,
    leak: 'top-secret',
    corrected: appWith([list, Serves('post', { at: 'items' })], async ({ where, authz }) => ({
      items: POSTS.filter(where()),
      owner: await authz.redact(undefined, 'user', BOB),
    })),
    served: { items: SERVED, owner: { id: 'bob', name: 'Bob' } },
  });

  stoppedAtRequest('an entity under a listed name that is not in nested', {
    code: 'row_undeclared',
    mistaken: appWith([one], () => ({ ...MINE, editor: BOB }), listing(['editor'])),
    log: /the field 'editor' of a post.*user "bob".*\{ editor: 'user' \}/,
    leak: 'top-secret',
    corrected: appWith(
      [one],
      () => ({ ...MINE, editor: BOB }),
      listing(['editor'], { editor: 'user' }),
    ),
    served: { ...OWN, editor: { id: 'bob', name: 'Bob' } },
  });

  const conflict = (existing: unknown) => () => {
    throw new ConflictException({ existing });
  };
  stoppedAtRequest('an entity in a ConflictException', {
    code: 'row_undeclared',
    mistaken: appWith([one], conflict(DRAFT)),
    log: /the body of an exception holds post "3" at 'existing'/,
    leak: 'top-secret',
    corrected: appWith([one], conflict(DRAFT.id)),
    served: { existing: 3 },
    status: 409,
  });
});

describe('an answer in another shape', () => {
  stoppedAtRequest('{ post } with no at', {
    code: 'answer_unproved',
    mistaken: appWith([one], () => ({ post: MINE })),
    log: /\(it has "post"\).*@Serves\('post', \{ at \}\)/,
    leak: '{}',
    corrected: appWith([one, Serves('post', { at: 'post' })], () => ({ post: MINE })),
    served: { post: OWN },
  });

  const Document = mongoose.model('Shape', new mongoose.Schema({ id: Number, title: String }));
  const serialized = [one, UseInterceptors(ClassSerializerInterceptor)];
  stoppedAtRequest('a Mongoose document under ClassSerializerInterceptor', {
    code: 'answer_unproved',
    mistaken: appWith(serialized, () => new Document({ id: 1, title: 'Title 1' })),
    log: /nothing is left of it \(it has "\$__".*Convert a Mongoose document/,
    leak: '{}',
    corrected: appWith(serialized, () => new Document({ id: 1, title: 'Title 1' }).toObject()),
    served: { id: 1, title: 'Title 1' },
  });

  const withReaders = (readers: unknown) =>
    appWith([one], () => ({ ...MINE, readers }), listing(['readers'], { readers: 'user' }));
  for (const [title, readers] of [
    ['an object by key', { bob: BOB }],
    ['a Map', new Map([['bob', BOB]])],
    ['a lazy relation', Promise.resolve([BOB])],
  ] as const) {
    stoppedAtRequest(`${title} in nested`, {
      code: 'answer_unproved',
      mistaken: withReaders(readers),
      log: /an object in 'readers' has no field that fields.read of 'user' lists.*no map or promise/,
      corrected: withReaders([BOB]),
      served: { ...OWN, readers: [{ id: 'bob', name: 'Bob' }] },
    });
  }

  const withData = { ...MINE, data: { color: 'red' } };
  stoppedAtRequest('{ data: row } with no envelope, where data is listed', {
    code: 'answer_unreadable',
    mistaken: appWith([one], () => ({ data: withData }), listing(['data'])),
    log: /it only wraps the post, under 'data'\. Say so with the envelope option/,
    corrected: appWith([one], () => ({ data: withData }), {
      ...listing(['data']),
      options: { envelope: 'data' },
    }),
    served: { data: { ...OWN, data: { color: 'red' } } },
  });

  it('cuts inside an envelope that has an id of its own', async () => {
    for (const wrap of [(data: object) => data, (data: object) => structuredClone(data)]) {
      const wrapping = UseInterceptors(changing((data) => ({ id: 'request-7', data: wrap(data) })));
      const spec = { ...listing(['data']), options: { envelope: 'data' } };
      await expectServed(
        appWith([one, wrapping], () => withData, spec),
        (app) =>
          app
            .send('GET /', ann)
            .expect(200, { id: 'request-7', data: { ...OWN, data: withData.data } }),
      );
    }
  });

  it.each([
    ['_id', { _id: 1, data: { title: 'inner' }, secret: 'top-secret' }],
    ['its tenant', { orgId: 'acme', data: { title: 'inner' }, secret: 'top-secret' }],
    ['two listed fields', { title: 'a', notes: 'b', data: {}, hash: 'top-secret' }],
  ])('takes no unwrapped row that has data and %s for an envelope', async (_name, row) => {
    const policy = postPolicy({ source: undefined, load: () => MINE });
    const spec = appWith([one], () => row, { policy, options: { envelope: 'data' } });
    const app = await startAt(spec, true);
    expect((await app.send('GET /', ann).expect(200)).text).not.toContain('top-secret');
  });

  stoppedAtRequest('res.jsonp()', {
    code: 'answer_unreadable',
    route: 'GET /?callback=show',
    mistaken: appWith([one], ({ res }) => void res.jsonp(MINE), { res: true }),
    log: /writes it to the response\. Return it/,
    corrected: appWith([one], () => MINE),
    served: OWN,
  });

  const toCsv = (rows: object[]) => rows.map((row) => Object.values(row).join()).join('\n');
  const exported = appWith([list, Serves(false)], async ({ where, authz }) => {
    const principal = authz.principal({ id: 'ann', tenant: 'acme' });
    return toCsv(await authz.redact(principal, 'post', POSTS.filter(where())));
  });
  for (const [title, mistaken] of Object.entries({
    text: appWith([list], ({ where }) => toCsv(POSTS.filter(where()))),
    'a file': appWith([list], ({ where }) => {
      const bytes = Buffer.from(toCsv(POSTS.filter(where())));
      return new StreamableFile(bytes, { type: 'text/csv' });
    }),
  })) {
    stoppedAtRequest(`a CSV of a list, as ${title}`, {
      code: 'answer_unproved',
      mistaken,
      log: /text or a file under @CanList.*AuthzService.redact/,
      leak: 'top-secret',
      corrected: exported,
      served: '1,Title 1,notes 1\n2,Title 2',
    });
  }

  it(`stops a CSV that is written to the response at '0.3'`, async () => {
    const write = appWith([list], ({ where, res }) => void res.end(toCsv(POSTS.filter(where()))), {
      res: true,
    });
    const { body } = await (await startAt(write)).send('GET /', ann).expect(500);
    expect(body.code).toBe('answer_forbidden');
  });
});

describe('an id that is not the primary key', () => {
  const toDto = ({ number, title, notes }: typeof MINE) => ({ id: number, title, notes });
  const byNumber = Serves('post', { id: 'number' });

  it('finds each row by the column that @Serves names', () =>
    expectServed(
      appWith([list, byNumber], ({ where }) => POSTS.filter(where()).map(toDto)),
      (app) =>
        app.send('GET /', ann).expect(200, [
          { id: 2, title: 'Title 1', notes: 'notes 1' },
          { id: 1, title: 'Title 2' },
        ]),
    ));

  it('takes no row for the one that the guard checked, whose primary key it has', () =>
    expectServed(
      appWith([one, byNumber], () => toDto(PUBLISHED)),
      (app) => app.send('GET /', ann).expect(200, { id: 1, title: 'Title 2' }),
    ));

  it('refuses a row that the column finds in another tenant', async () => {
    const app = await startAt(
      appWith([one, byNumber], () => toDto(ABROAD)),
      false,
    );
    expect((await app.send('GET /', ann).expect(500)).body.code).toBe('answer_forbidden');
  });

  it('does not start with a column that the source lacks', async () => {
    expect(await problemsAt(appWith([one, Serves('post', { id: 'nmber' })], () => MINE))).toEqual([
      expect.stringMatching(/^Posts.answer: .*no column 'nmber'.*Did you mean 'number'/),
    ]);
  });
});

describe('a field that a serializer renames', () => {
  class Renamed {
    @Expose({ name: 'author_id' }) authorId = 'ann';
    @Exclude() orgId = 'acme';
    id = 1;
  }
  const decorators = [one, UseInterceptors(ClassSerializerInterceptor)];
  const spec = appWith(decorators, () => new Renamed(), listing(['author_id']));

  it('is a finding, which names the near field', async () => {
    expect(await problemsAt(spec, true)).toEqual([
      expect.stringContaining(
        `no field 'author_id'. Did you mean 'authorId'? [unknown_name] If it is meant, add 'unknown_name:PostPolicy.fields.read.author_id'`,
      ),
    ]);
  });

  it('is served once that is allowed', async () => {
    const allow = ['unknown_name:PostPolicy.fields.read.author_id'] as const;
    const app = await startAt(spec, { level: '0.3', allow });
    await app.send('GET /', ann).expect(200, { id: 1, author_id: 'ann' });
  });

  it('is found in fields.write too', async () => {
    const policy = postPolicy({ fields: { read: ['titel'], write: ['note'] } });
    const app = await startAt(
      appWith([one], () => MINE, { policy }),
      false,
    );
    expect(app.nest.get(AccessReport).findings()).toMatchObject([
      { place: 'PostPolicy.fields.read.titel', message: expect.stringContaining(`'title'?`) },
      { place: 'PostPolicy.fields.write.note', message: expect.stringContaining(`'notes'?`) },
    ]);
  });
});
