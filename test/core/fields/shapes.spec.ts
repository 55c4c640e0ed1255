import { Injectable } from '@nestjs/common';
import {
  anyone,
  Authenticated,
  AuthzService,
  byField,
  can,
  check,
  is,
  role,
  Serves,
  signedIn,
} from 'nestjs-authz';
import { Readable } from 'node:stream';
import { startApp } from '../../harness/app.js';
import { COLUMN, policyOf, sourceOf } from '../policies/policy-of.js';
import { type RunJob, startJobs } from './jobs.js';

const ann = { sub: 'ann' };
const admin = { sub: 'root', roles: ['admin'] };

describe('an answer', () => {
  const ROW = { id: 1, notes: 'for admins', secret: 'hidden' };
  const bytes = Readable.from(['a'], { objectMode: false });

  @Injectable()
  class Jobs {
    @Authenticated() @Serves('post') *generator() {
      yield* [ROW, ROW];
    }
    @Authenticated() @Serves('post') web() {
      return Readable.toWeb(Readable.from([ROW, ROW]));
    }
    @Authenticated() @Serves('post') bytes() {
      return bytes;
    }
    @Authenticated() @Serves('post') linked() {
      return { ...ROW, next: 2 };
    }
    // Grouping by a value that some rows lack gives such a key.
    @Authenticated() @Serves('shelf', { at: 'items' }) grouped() {
      return { undefined: 3, items: [{ post: ROW }] };
    }
  }
  const providers = [
    policyOf('post', { fields: { read: ['id', 'next', { notes: role('admin') }] } }),
    policyOf('shelf', { fields: { nested: { post: 'post' } } }),
  ];
  let run: RunJob;
  beforeAll(async () => void (run = await startJobs(Jobs, { providers })));

  it.each(['generator', 'web'])('is cut value by value, for each caller: %s', async (name) => {
    const valuesFor = async (caller: object) =>
      Readable.from(await run(name, {}, caller)).toArray();
    const own = { id: 1, notes: 'for admins' };
    expect(await valuesFor(ann)).toEqual([{ id: 1 }, { id: 1 }]);
    expect(await valuesFor(admin)).toEqual([own, own]);
  });

  it('stays a web stream, or the same stream of bytes', async () => {
    expect(await run('web', {}, ann)).toBeInstanceOf(ReadableStream);
    expect((await run('bytes', {}, ann)) === bytes).toBe(true);
  });

  it('is no stream for having a field named next', async () => {
    expect(await run('linked', {}, ann)).toEqual({ id: 1, next: 2 });
  });

  it('is cut at its path, whatever other keys the page has', async () => {
    expect(await run('grouped', {}, ann)).toEqual({ undefined: 3, items: [{ post: { id: 1 } }] });
  });
});

describe('in a service', () => {
  const asked: string[] = [];
  const FOLDERS = [
    { id: 1, ownerId: 'ann' },
    { id: 2, ownerId: 'bob' },
  ];
  const owned = { relations: { owner: byField('ownerId') } };
  const providers = [
    policyOf('folder', {
      ...owned,
      // As an ORM does, it takes an id that is undefined for no filter.
      load: (id?: string) => FOLDERS.find((one) => id === undefined || String(one.id) === id),
      actions: { fill: is('owner') },
    }),
    policyOf('box', {
      ...owned,
      source: sourceOf({}, FOLDERS),
      actions: { fill: is('owner') },
      fields: { write: ['name'] },
    }),
    policyOf('post', {
      ...owned,
      source: sourceOf({ '': { ownerId: COLUMN, boxId: COLUMN, locked: COLUMN } }, [], {
        matching: async (objects) => objects.map(() => (asked.push('database'), true)),
      }),
      actions: {
        update: signedIn(),
        publish: check('slow', () => (asked.push('publish'), true)),
      },
      fields: {
        read: ['id', 'can', { notes: is('owner') }],
        write: [
          { folderId: can('folder', 'fill'), boxId: can('box', 'fill'), locked: role('admin') },
        ],
      },
    }),
    policyOf('node', {
      actions: { read: anyone(check<any>('shown', ({ resource }) => !resource.hidden)) },
      fields: {
        read: [
          'id',
          'next',
          { mail: check<any>('own', ({ resource }) => resource.owner.id === 'ann') },
        ],
        nested: { next: 'node' },
      },
    }),
  ];
  let authz: AuthzService;
  beforeAll(async () => void (authz = (await startApp({ providers })).nest.get(AuthzService)));
  beforeEach(() => void (asked.length = 0));

  /** What is left of the changes, or the fields that were refused. */
  const write = (changes: object, object?: object, roles: string[] = [], resource = 'post') =>
    authz
      .authorizeChanges(authz.principal({ id: 'ann', roles }), resource, changes, object)
      .catch((error) => `refused ${error.getResponse().fields}`);
  const redact = (resource: string, value: object) =>
    authz.redact(authz.principal({ id: 'ann' }), resource, value);

  it('a key that is no id is refused, and not put to the loader', async () => {
    expect(await write({ folderId: 1 })).toEqual({ folderId: 1 });
    for (const folderId of [2, true, '', 1.5, {}])
      expect([folderId, await write({ folderId })]).toEqual([folderId, 'refused folderId']);
  });

  it('a column that the source knows as no foreign key is held to its rule', async () => {
    expect(await write({ boxId: 1 })).toEqual({ boxId: 1 });
    expect(await write({ boxId: 2 })).toBe('refused boxId');
    expect(await write({ locked: true }, {}, ['admin'])).toEqual({ locked: true });
    expect(await write({ locked: true }, {})).toBe('refused locked');
  });

  it('a change is checked where the source cannot list its fields', async () => {
    expect(await write({ name: 'a' }, {}, [], 'box')).toEqual({ name: 'a' });
    expect(await write({ ownerId: 'ann' }, {}, [], 'box')).toBe('refused ownerId');
  });

  it('a column named can repeats its own value, and not the actions', async () => {
    const actions = { update: true, publish: true };
    expect(await write({ can: 'tin' }, { can: 'tin' })).toEqual({});
    expect(await write({ can: actions }, { can: 'tin' })).toBe('refused can');
    expect(await write({ can: actions }, { id: 1 })).toEqual({});
  });

  it('a repeat asks for no more than it needs', async () => {
    expect(await write({ id: 1 }, { id: 1 })).toEqual({});
    expect(await write({ secret: 1 }, { id: 1, notes: 'a' })).toBe('refused secret');
    expect(asked).toEqual([]);
  });

  it('the database is asked only about a field that some object has', async () => {
    expect([await redact('post', { id: 1 }), asked]).toEqual([{ id: 1 }, []]);
    const row = { id: 1, notes: 'a' };
    expect([await redact('post', row), asked]).toEqual([row, ['database']]);
  });

  it('the rule of a field is not run on a nested object that is left out', async () => {
    const next = [
      { id: 2, mail: 'a', hidden: true },
      { id: 3, mail: 'b', owner: { id: 'ann' } },
    ];
    expect(await redact('node', { next })).toEqual({ next: [{ id: 3, mail: 'b' }] });
  });

  it('an object inside itself comes once more, and a chain ends after 64 steps', async () => {
    const circle: Record<string, unknown> = { id: 1 };
    circle.next = circle;
    expect(await redact('node', circle)).toEqual({ id: 1, next: { id: 1 } });
    const chain = Array.from({ length: 70 }).reduce<object>((next) => ({ next }), {});
    expect(JSON.stringify(await redact('node', chain)).match(/next/g)).toHaveLength(64);
  });
});
