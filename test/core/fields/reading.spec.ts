import { Controller, Get, Query } from '@nestjs/common';
import {
  byField,
  CanList,
  check,
  is,
  type ListFilter,
  Policy,
  role,
  Serves,
  signedIn,
  Where,
} from 'nestjs-authz';
import { PLATFORMS, startApp, type TestApp } from '../../harness/app.js';

const JOBS = [
  { id: 1, ownerId: 'ann', cost: 30, margin: 1, secret: 's' },
  { id: 2, ownerId: 'bob', cost: 20, margin: 2, secret: 's' },
  { id: 3, ownerId: 'ann', cost: 10, margin: 3, secret: 's' },
];
const ann = { sub: 'ann' };

@Policy('job')
class JobPolicy {
  relations = { owner: byField('ownerId') };
  actions = { read: signedIn() };
  fields = {
    read: [
      'id',
      { cost: is('owner'), margin: role('admin'), beta: check('beta', async () => true) },
    ],
  };
}

@Policy('note')
class NotePolicy {
  actions = { read: signedIn() };
}

const sorted: unknown[] = [];

@Controller()
class Jobs {
  @CanList('job', 'read') @Get('jobs') async list(
    @Where() where: ListFilter,
    @Query('sort') sort: 'id',
  ) {
    const jobs = await where.reading(sort).filter(JOBS);
    sorted.push(sort);
    return jobs.sort((a, b) => a[sort] - b[sort]);
  }
  @CanList('job', 'read') @Get('both') both(@Where() where: ListFilter) {
    return where.reading('cost').reading('margin').filter(JOBS);
  }
  @CanList('job', 'read') @Get('whole') whole(@Where() where: ListFilter) {
    where.reading('cost');
    return where.filter(JOBS);
  }
  @CanList('job', 'read') @Get('unused') unused(@Where() where: ListFilter) {
    where.reading('cost');
    return JOBS;
  }
  @CanList('job', 'read') @Serves(false) @Get('rows') rows(
    @Where() where: ListFilter,
    @Query('by') by: string,
  ) {
    return where.reading(by).condition;
  }
  @CanList('note', 'read') @Get('notes') notes(@Where() where: ListFilter) {
    return where.reading('id').filter([]);
  }
}

describe.each(PLATFORMS)('where.reading on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ platform, controllers: [Jobs], providers: [JobPolicy, NotePolicy] });
  });
  const ids = async (route: string, caller: object = ann) =>
    (await app.send(route, caller).expect(200)).body.map(({ id }: any) => id);

  it('leaves out the rows in which the caller may not read the field', async () => {
    expect(await ids('GET /jobs?sort=id')).toEqual([1, 2, 3]);
    expect(await ids('GET /jobs?sort=cost')).toEqual([3, 1]);
    expect(await ids('GET /jobs?sort=cost', { sub: 'bob' })).toEqual([2]);
    expect(await ids('GET /jobs?sort=margin')).toEqual([]);
    expect(await ids('GET /jobs?sort=margin', { ...ann, roles: ['admin'] })).toEqual([1, 2, 3]);
  });

  it('adds up when it is chained, and leaves the first filter as it was', async () => {
    expect(await ids('GET /both')).toEqual([]);
    expect(await ids('GET /both', { ...ann, roles: ['admin'] })).toEqual([1, 3]);
    expect(await ids('GET /whole')).toEqual([1, 2, 3]);
  });

  it.each([
    ['sort=secret', 'secret'],
    ['sort=__proto__', '__proto__'],
    ['sort=id&sort=secret', '(object)'],
    ['', '(undefined)'],
    [`sort=${'x'.repeat(500)}`, 'x'.repeat(100)],
  ])('refuses a name that is not listed, before the query (%#)', async (query, name) => {
    sorted.length = 0;
    const { body } = await app.send(`GET /jobs?${query}`, ann).expect(403);
    expect(body).toMatchObject({ code: 'field_forbidden', fields: [name] });
    expect(sorted).toEqual([]);
  });

  it('refuses every name where the policy lists none', async () => {
    await app.send('GET /notes', ann).expect(403);
  });

  it('does not count as a use of the filter by itself', async () => {
    const { body } = await app.send('GET /unused', ann).expect(500);
    expect(body.code).toBe('list_unfiltered');
  });

  it('gives a condition, and refuses one for a rule that has to wait', async () => {
    await app
      .send('GET /rows?by=cost', ann)
      .expect(200, { kind: 'id', path: ['ownerId'], id: 'ann' });
    await app.send('GET /rows?by=beta', ann).expect(500);
    expect(app.logs.join()).toContain(`Use where.reading('beta').filter()`);
    expect(await ids('GET /jobs?sort=beta')).toEqual([1, 2, 3]);
  });
});
