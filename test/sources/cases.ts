import { AuthzConfigurationError, byField, type Condition, matches } from 'nestjs-authz';
import { toPrisma } from 'nestjs-authz/prisma';
import { UUID } from './arbitraries.js';
import { type Database, ORMS } from './database.js';

const ALL: Condition = { kind: 'all' };
const NONE: Condition = { kind: 'none' };
const is = (path: string, id: string) => byField(path).condition({ id });
const has = (fields: Parameters<typeof matches>[0]) => matches(fields).condition({ id: '' });

const ROWS = {
  users: [
    { id: 7, handle: 'ann', manager_id: 8 },
    { id: 8, handle: null },
  ],
  docs: [
    {
      ...{ id: 1, author_id: 7, owner: 'ann', key: UUID, big: '9007199254740993', small: 7 },
      ...{ code: '7', status: 'ann', published: true, score: 7, editors: ['ann'], readers: [7] },
    },
    { id: 2, author_id: 8, parent_id: 1, owner: '\uFFFD', big: 7, small: 0, published: false },
    { id: 3, parent_id: 1, owner: '', editors: ['a","b', 'NULL'], archived_at: '2020-01-01' },
    { id: 4, price: 1.5 },
  ],
  members: [1, 2, 3].flatMap((doc_id) => [7, 8].map((user_id) => ({ doc_id, user_id, role: 'x' }))),
};

export function cases(database: () => Database): void {
  describe.each(ORMS)('%s', (orm) => {
    const store = () => database().stores[orm];
    beforeAll(() => database().fill(ROWS));

    async function expectBoth(relation: ReturnType<typeof byField>, id: string, ids: number[]) {
      const inMemory = (await store().load(ALL)).filter((doc) => relation({ id }, doc));
      const condition = relation.condition({ id });
      expect({
        id,
        inMemory: inMemory.map((doc) => doc.id),
        query: await store().ids(condition),
        withRelations: (await store().load(condition)).map((doc) => doc.id),
      }).toEqual({ id, inMemory: ids, query: ids, withRelations: ids });
    }

    const NOT_SEVEN = ['007', ' 7', '7 ', '7.0', '+7', '7e0', '0x7', '٧', 'auth0|7', '7\0'];
    it.each<[path: string, id: string, rows: number[], others: string[]]>([
      ['authorId', '7', [1], [...NOT_SEVEN, '2147483648', '-2147483649', '4294967303']],
      ['small', '0', [2], ['-0', '00', '32768', '65536']],
      ['big', '9007199254740993', [1], ['9007199254740992', '9223372036854775808', '07']],
      ['score', '7', [1], ['7.0', 'NaN', 'Infinity', 'ann']],
      ['key', UUID, [1], [UUID.toUpperCase(), UUID.replaceAll('-', ''), `{${UUID}}`, `${UUID}\n`]],
      ['owner', 'ann', [1], ['Ann', 'ann ', 'a%', 'ann\0', '', 'null', 'a'.repeat(50)]],
      ['owner', '\uFFFD', [2], ['\uD800']],
      ['code', '7  ', [1], ['7', '7 ', '7   ']],
      ['status', 'ann', [1], ['ANN', 'bob', 'a', 'comment']],
      ['published', 'true', [], ['t', '1']],
      ['editors', 'a","b', [3], ['a', '{ann}', 'Ann']],
      ['editors', 'NULL', [3], ['null']],
      ['readers', '7', [1], ['007', 'ann', '2147483648']],
      ['author.id', '7', [1], ['007', 'auth0|7']],
      ['author.handle', 'ann', [1], ['Ann']],
      ['author.manager.id', '8', [1], ['7']],
      ['parent.author.handle', 'ann', [2, 3], ['bob']],
      ['children.authorId', '8', [1], ['7']],
      ['members.userId', '7', [1, 2, 3], ['007', 'auth0|7']],
    ])('byField(%j) matches %j and none of its look-alikes', async (path, id, rows, others) => {
      await expectBoth(byField(path), id, rows);
      for (const other of others) await expectBoth(byField(path), other, []);
    });

    it.each<[Parameters<typeof matches>[0], number[]]>([
      [{ published: true }, [1]],
      [{ published: false }, [2]],
      [{ published: null }, [3, 4]],
      [{ published: 'true' }, []],
      [{ published: 1 }, []],
      [{ small: 7, status: 'ann' }, [1]],
      [{ small: '7' }, []],
      [{ small: 7.5 }, []],
      [{ owner: '' }, [3]],
      [{ status: 'gone' }, []],
      [{ id: null }, []],
      [{ archivedAt: null }, [1, 2, 4]],
      [{ price: null }, [1, 2, 3]],
      [{ 'author.handle': null }, [2]],
      [{ 'author.manager.handle': null }, [1]],
      [{ 'children.published': null }, [1]],
      [{ 'members.role': null }, []],
    ])('matches(%j) picks %j', (fields, rows) => expectBoth(matches(fields), 'anyone', rows));

    it('compares a bigint in the form in which the ORM loads it', async () => {
      await expectBoth(matches({ big: 7n }), 'anyone', orm === 'typeorm' ? [] : [2]);
      await expectBoth(matches({ big: '7' }), 'anyone', orm === 'typeorm' ? [2] : []);
      await expectBoth(matches({ big: 7 }), 'anyone', []);
    });

    it('pages and counts each row once, however many related rows match', async () => {
      const condition = has({ 'members.role': 'x' });
      const page = await store().load(condition, { skip: 1, take: 2 });
      expect(page.map(({ id }) => id)).toEqual([2, 3]);
      expect(await store().count(condition)).toBe(3);
    });

    it('leaves loaded relations whole', async () => {
      const docs = await store().load(is('members.userId', '7'));
      expect(docs.map(({ members }) => members.length)).toEqual([2, 2, 2]);
    });

    it.each<[string, Condition]>([
      ['none', NONE],
      ['an id that cannot fit', is('authorId', 'auth0|7')],
      ['a group of such ids', { kind: 'or', conditions: [is('key', 'x'), is('author.id', 'x')] }],
      ['an empty or', { kind: 'or', conditions: [] }],
      ['an empty and', { kind: 'and', conditions: [] }],
    ])("gives no rows for %s, alone and beside the app's filter", async (_name, condition) => {
      for (const own of [undefined, {}, { id: 1 }, { published: true }]) {
        expect(await store().count(ALL, own)).toBeGreaterThan(0);
        expect(await store().count(condition, own)).toBe(0);
        expect(await store().load(condition, { own })).toEqual([]);
      }
      expect(await store().remove(condition)).toBe(0);
    });

    it("needs both the condition and the app's filter to hold", async () => {
      const either: Condition = { kind: 'or', conditions: [is('id', '1'), is('authorId', '8')] };
      const counts = [];
      for (const id of [1, 2, 3]) counts.push(await store().count(either, { id }));
      expect(counts).toEqual([1, 1, 0]);
    });

    it('binds values, and writes none into the statement', async () => {
      const id = `x'); drop table docs; -- :authz_0 $1`;
      for (const path of ['owner', 'editors', 'members.user.handle']) {
        expect(await store().ids(is(path, id))).toEqual([]);
        const { text, values } = store().statements.at(-1)!;
        expect(text).not.toContain('drop');
        expect(JSON.stringify(values)).toContain(id);
      }
    });

    it.each([
      ['authorId', '7', 'docs_author'],
      ['key', UUID, 'docs_key'],
      ['owner', 'ann', 'docs_owner'],
    ])('lets the database look up %s in its index', async (path, id, index) => {
      const { admin } = database();
      await store().count(is(path, id));
      const { text, values } = store().statements.at(-1)!;
      await admin.query('set enable_seqscan = off');
      const plan = JSON.stringify((await admin.query(`explain ${text}`, values)).rows);
      await admin.query('reset enable_seqscan');
      expect(plan).toMatch(new RegExp(`${index}.*Index Cond`));
    });

    // Prisma's filters cannot say a union.
    if (orm !== 'prisma') {
      it('lets the database look up each of author, member and parent by itself', async () => {
        const conditions = ['authorId', 'members.userId', 'parent.authorId'].map((at) =>
          is(at, '7'),
        );
        expect(await store().ids({ kind: 'or', conditions })).toEqual([1, 2, 3]);
        const { text, values } = store().statements.at(-1)!;
        const plan = JSON.stringify((await database().admin.query(`explain ${text}`, values)).rows);
        expect(plan).toContain('Append');
        expect(plan).not.toContain('SubPlan');
      });
    }

    it.each<[string, Condition]>([
      [`'autorId'`, is('autorId', '7')],
      [`'author.nick'`, is('author.nick', '7')],
      [`'constructor'`, is('constructor', '7')],
      [`Name one, as in 'author.id'`, is('author', '7')],
      [`'parent' is not a column`, has({ parent: 1 })],
      [`'children' is a list, which is never null`, has({ children: null })],
      [`'meta' is a column`, is('meta.owner', '7')],
      [`'meta'`, is('meta', '7')],
      [`'meta'`, has({ meta: null })],
      [`'editors'`, has({ editors: null })],
      [`'price'`, is('price', 'not even a number')],
      [`'archivedAt'`, has({ archivedAt: '2020-01-01' })],
      ['Is an await missing?', Promise.resolve(NONE) as never],
      ['expected the result of authz.where()', undefined as never],
    ])('throws for what it cannot express, and says %s', async (words, condition) => {
      const attempt = store().ids(condition);
      await expect(attempt).rejects.toBeInstanceOf(AuthzConfigurationError);
      await expect(attempt).rejects.toThrow(words);
    });

    it('does not look into a list for self()', async () => {
      const self = (path: string): Condition => ({
        kind: 'id',
        path: [path],
        id: '7',
        notInList: true,
      });
      expect(await store().ids(self('authorId'))).toEqual([1]);
      expect(await store().ids(self('readers'))).toEqual([]);
    });

    it('updates only the rows that the condition allows', async () => {
      expect(await store().publish(NONE)).toBe(0);
      expect(await store().publish(is('children.authorId', '7'))).toBe(0);
      expect(await store().publish(is('author.manager.id', '8'))).toBe(1);
      expect(await store().publish(is('parent.author.handle', 'ann'))).toBe(2);
      expect(await store().ids(has({ published: true }))).toEqual([1, 2, 3]);
      await database().fill(ROWS);
    });

    it('deletes only the rows that the condition allows', async () => {
      expect(await store().remove(is('parent.author.handle', 'ann'))).toBe(2);
      expect(await store().ids(ALL)).toEqual([1, 4]);
      await database().fill(ROWS);
    });
  });

  describe('toPrisma', () => {
    const client = () => database().stores.prisma.client;
    const count = ({ doc }: any) => doc.count({ where: toPrisma(is('authorId', '7'), doc) });
    beforeAll(() => database().fill(ROWS));

    it('takes the model of a transaction, and of an extended client', async () => {
      expect(await client().$transaction(count)).toBe(1);
      expect(await count(client().$extends({ model: { doc: { extra: () => 1 } } }))).toBe(1);
    });

    it('keeps its meaning inside OR, and beside spread fields', async () => {
      const { doc } = client();
      const [all, none] = [ALL, NONE].map((condition) => toPrisma(condition, doc) as object);
      expect(await doc.count({ where: { OR: [all, { id: 1 }] } })).toBe(4);
      expect(await doc.count({ where: { OR: [none, { id: 1 }] } })).toBe(1);
      expect(await doc.count({ where: { ...none, id: 1, OR: [{ id: 1 }] } })).toBe(0);
    });

    it('refuses anything but a model', () => {
      for (const model of [client(), {}, undefined])
        expect(() => toPrisma(ALL, model)).toThrow('such as prisma.post');
    });
  });
}
