// Every TypeORM call that takes a filter, on every shape of key, against plain SQL.
import { byField, type Condition, Policy } from 'nestjs-authz';
import { typeOrmSource as unbundledSource } from 'nestjs-authz/typeorm';
import type { DataSource, Repository } from 'typeorm';
import { startApp } from '../harness/app.js';
import type { Dialect } from './policies/backends/backend.js';
import type { typeOrmKit } from './policies/backends/index.js';
import { openTables, type Tables } from './policies/tables.js';

const int = (name: string, more = {}) => ({ type: Number, name, ...more });
const key = (name: string) => int(name, { primary: true });
const toOne = (target: string, joinColumn: object, more = {}) => ({
  type: 'many-to-one',
  target,
  joinColumn,
  ...more,
});
const team = toOne('team', { name: 'team_id' });
const user = toOne('user', { name: 'user_id' });
const inOrg = (name: string) => [
  { name: 'org_id', referencedColumnName: 'org' },
  { name, referencedColumnName: 'id' },
];
const rest = {
  n: int('n'),
  mark: int('mark'),
  goneAt: { type: Date, name: 'gone_at', deleteDate: true, nullable: true },
};
const keys = { teamId: key('team_id'), userId: key('user_id') };
const teamFirst = { teamId: int('team_id'), id: key('id'), ...rest };

/** Each is an entity on the table `seats`, in which `id` is the team's digit and then the user's. */
const SHAPES: Record<string, { columns: object; relations?: object; [more: string]: unknown }> = {
  'an id first': { columns: { id: key('id'), teamId: int('team_id'), ...rest } },
  'a foreign key first': { columns: teamFirst },
  'a renamed foreign key first': { columns: { crew: int('team_id'), id: key('id'), ...rest } },
  'no declared foreign key': { columns: { id: key('id'), ...rest } },
  'a key of two foreign keys': { columns: { ...keys, ...rest } },
  'nothing but foreign keys': { columns: keys },
  'one foreign key, and transformers': {
    columns: {
      teamId: int('team_id'),
      id: int('id', { primary: true, transformer: { to: (id: any) => id, from: Number } }),
    },
  },
  'a key that is its relation': { columns: { team: key('team_id'), user: key('user_id') } },
  'a foreign key of two columns': {
    columns: { orgId: key('org_id'), ...keys, ...rest },
    relations: { team: toOne('orgTeam', inOrg('team_id')), user },
  },
  'an embedded key': { columns: { teamId: int('team_id'), ...rest }, embedded: { id: key('id') } },
  'a parent class': {
    columns: { ...teamFirst, kind: { type: String } },
    inheritance: { pattern: 'STI', column: 'kind' },
  },
  'a subclass': { columns: {}, relations: {}, type: 'entity-child', discriminatorValue: 'seat' },
};

type Seats = Repository<any>;
type Kit = typeof typeOrmKit;

const idOf = (row: any): number => row.s_team_id * 10 + row.s_user_id;
const build = (seats: Seats) =>
  seats
    .createQueryBuilder('s')
    .select('s.team_id', 's_team_id')
    .addSelect('s.user_id', 's_user_id');
const rowsOf = async (query: { getRawMany(): Promise<any[]> }) =>
  (await query.getRawMany()).map(idOf).sort();

/** Each gives how many rows it found. */
const COUNTS: Record<string, (seats: Seats, where: any) => Promise<number>> = {
  find: async (seats, where) => (await seats.find({ where })).length,
  findBy: async (seats, where) => (await seats.findBy(where)).length,
  findAndCount: async (seats, where) => (await seats.findAndCount({ where }))[1],
  findAndCountBy: async (seats, where) => (await seats.findAndCountBy(where))[1],
  count: (seats, where) => seats.count({ where }),
  countBy: (seats, where) => seats.countBy(where),
  setFindOptions: (seats, where) => seats.createQueryBuilder().setFindOptions({ where }).getCount(),
};

/** Each tells whether it found a row. */
const found = (row: Promise<unknown>) =>
  row.then(Boolean, (error) =>
    error.name === 'EntityNotFoundError' ? false : Promise.reject(error),
  );
const PROBES: Record<string, (seats: Seats, where: any) => Promise<unknown>> = {
  findOne: (seats, where) => seats.findOne({ where }),
  findOneBy: (seats, where) => seats.findOneBy(where),
  findOneOrFail: (seats, where) => seats.findOneOrFail({ where }),
  findOneByOrFail: (seats, where) => seats.findOneByOrFail(where),
  exists: (seats, where) => seats.exists({ where }),
  existsBy: (seats, where) => seats.existsBy(where),
};

const AGGREGATES = { sum: 'sum', average: 'avg', minimum: 'min', maximum: 'max' } as const;

/** Each gives the ids of the rows that it found. */
const BUILDERS: Record<string, (seats: Seats, where: any, kit: Kit) => Promise<number[]>> = {
  where: (seats, where) => rowsOf(build(seats).where(where)),
  andWhere: (seats, where) => rowsOf(build(seats).where('1 = 1').andWhere(where)),
  orWhere: (seats, where) => rowsOf(build(seats).where('1 = 0').orWhere(where)),
  Brackets: (seats, where, { Brackets }) =>
    rowsOf(build(seats).where(new Brackets((inner) => inner.where(where)))),
};

const change = (seats: Seats) => seats.createQueryBuilder();
/** With the SQL for the rows that it left alone, and the property that it needs. */
const WRITES: Record<string, [(seats: Seats, where: any) => Promise<unknown>, string, string?]> = {
  delete: [(seats, where) => seats.delete(where), '1 = 1'],
  'delete().where': [(seats, where) => change(seats).delete().where(where).execute(), '1 = 1'],
  update: [(seats, where) => seats.update(where, { mark: 1 }), 'mark = 0', 'mark'],
  'update().andWhere': [
    (seats, where) => change(seats).update().set({ mark: 1 }).andWhere(where).execute(),
    'mark = 0',
    'mark',
  ],
  increment: [(seats, where) => seats.increment(where, 'mark', 1), 'mark = 0', 'mark'],
  decrement: [(seats, where) => seats.decrement(where, 'mark', 1), 'mark = 0', 'mark'],
  softDelete: [(seats, where) => seats.softDelete(where), 'gone_at is null', 'goneAt'],
  restore: [(seats, where) => seats.restore(where), 'gone_at is not null', 'goneAt'],
};

export function describeTypeOrmFilters(
  name: string,
  dialect: Dialect,
  address: () => string,
  kit: Kit,
): void {
  const { EntitySchema, In, Not, Raw, toTypeOrm, typeOrmSource } = kit;
  class Loaded {
    constructor(fields: object) {
      Object.assign(this, fields);
    }
  }
  class Parent {}
  class Child extends Parent {}
  const schema = (options: object) => new EntitySchema<any>(options as any);
  const entity = (shape: string, { embedded, ...options }: (typeof SHAPES)[string]) =>
    schema({
      name: shape,
      tableName: 'seats',
      target: options.inheritance ? Parent : options.type ? Child : undefined,
      relations: { team, user },
      embeddeds: embedded && {
        key: { schema: schema({ name: 'key', columns: embedded }), prefix: false },
      },
      ...options,
    });
  const people = { id: key('id'), name: { type: String } };
  const entities = () => [
    schema({ name: 'team', tableName: 'teams', columns: people }),
    schema({ name: 'user', tableName: 'users', columns: people }),
    schema({ name: 'orgTeam', tableName: 'teams', columns: { org: key('org'), id: key('id') } }),
    entity('no plain column', { columns: {}, embedded: { id: key('id') } }),
    entity('a shared foreign key', {
      columns: { orgId: key('org_id'), ...keys },
      relations: {
        team: toOne('orgTeam', inOrg('team_id')),
        user: toOne('orgTeam', inOrg('user_id')),
      },
    }),
    ...Object.entries(SHAPES).map(([shape, options]) => entity(shape, options)),
  ];

  const oneOrAll = () => Raw((id) => `${id} = 1 OR ${id} = 2`);
  /** The app's own filters, each with its SQL. */
  const filtersFor = (shape: string): [object, string][] => {
    if (shape === 'a foreign key of two columns')
      return [
        [{ team: { org: 1, id: 1 } }, 'team_id = 1'],
        [{ team: { org: 1, id: 1 }, user: In([1, 2]) }, 'team_id = 1 and user_id < 3'],
      ];
    const always: [object, string][] = [
      [{}, '1 = 1'],
      [{ team: In([1]) }, 'team_id = 1'],
      [{ team: Not(1), user: In([1, 2]) }, 'team_id = 2 and user_id < 3'],
      [{ team: oneOrAll() }, '1 = 1'],
    ];
    // TypeORM's `find` takes such a property for the column.
    if (shape === 'a key that is its relation') return [...always, [{ team: 1 }, 'team_id = 1']];
    return [
      ...always,
      [{ team: { id: 1 } }, 'team_id = 1'],
      [{ team: { id: In([2]) }, user: { id: 1 } }, 'team_id = 2 and user_id = 1'],
      [{ team: new Loaded({ id: oneOrAll() }) }, '1 = 1'],
      [[{ team: { id: 1 } }, { user: { id: 2 } }], 'team_id = 1 or user_id = 2'],
    ];
  };

  describe(name, () => {
    let tables: Tables;
    let source: DataSource;
    const ALL = [11, 12, 13, 21, 22, 23];
    const idsWhere = async (sql: string): Promise<number[]> =>
      (await tables.run(`select id from seats where ${sql} order by id`)).map(({ id }) => id);
    const refill = async (goneAt = 'null') => {
      const rows = ALL.map(
        (id) => `(${id}, ${id}, 1, ${Math.floor(id / 10)}, ${id % 10}, 0, 'seat', ${goneAt})`,
      );
      await tables.run('delete from seats');
      await tables.run(`insert into seats values ${rows.join()}`);
    };
    const named = (id: string): Condition => byField('user.name').condition({ id });

    beforeAll(async () => {
      tables = await openTables(dialect, address());
      for (const sql of [
        'create table teams (id integer, org integer, name varchar(9))',
        'create table users (id integer, name varchar(9))',
        `create table seats (id integer, n integer, org_id integer, team_id integer, user_id integer,
          mark integer, kind varchar(9), gone_at timestamp null)`,
        `insert into teams values (1, 1, 'red'), (2, 1, 'blue')`,
        `insert into users values (1, 'ann'), (2, 'bob'), (3, 'cat')`,
      ])
        await tables.run(sql);
      source = await kit.connect(tables.connection, { entities: entities() });
    }, 180_000);
    afterAll(async () => {
      await source.destroy();
      await tables.close();
    });

    /** What each call does with the filter, and what plain SQL says that it should. */
    async function tryEveryCall(seats: Seats, where: unknown, sql: string) {
      const has = (property = '') => !property || seats.metadata.propertiesMap[property];
      const got: Record<string, unknown> = {};
      const right: Record<string, unknown> = {};
      await refill();
      const ids = await idsWhere(sql);
      for (const [call, count] of Object.entries(COUNTS))
        [got[call], right[call]] = [await count(seats, where), ids.length];
      for (const [call, probe] of Object.entries(PROBES))
        [got[call], right[call]] = [await found(probe(seats, where)), ids.length > 0];
      for (const [call, find] of Object.entries(BUILDERS))
        [got[call], right[call]] = [await find(seats, where, kit), ids];
      for (const [call, inSql] of has('n') ? Object.entries(AGGREGATES) : []) {
        const [{ total }] = await tables.run(`select ${inSql}(n) as total from seats where ${sql}`);
        got[call] = await (seats as any)[call]('n', where);
        right[call] = total === null ? null : Number(total);
      }
      for (const [call, [write, untouched, needs]] of Object.entries(WRITES)) {
        if (!has(needs)) continue;
        await refill(call === 'restore' ? `'2020-01-01'` : 'null');
        await write(seats, where);
        got[call] = await idsWhere(untouched);
        right[call] = ALL.filter((id) => !ids.includes(id));
      }
      return { got, right };
    }

    it.each(Object.keys(SHAPES))(
      "keeps the rule and the app's filter in every call, on an entity with %s",
      async (shape) => {
        const target = { 'a parent class': Parent, 'a subclass': Child }[shape] ?? shape;
        const seats = source.getRepository<any>(target);
        for (const [own, ownSql] of filtersFor(shape)) {
          for (const caller of ['ann', 'stranger']) {
            const sql = `user_id in (select id from users where name = '${caller}') and (${ownSql})`;
            const where = toTypeOrm(named(caller), seats, own);
            const { got, right } = await tryEveryCall(seats, where, sql);
            expect({ sql, ...got }).toEqual({ sql, ...right });
          }
        }
      },
      120_000,
    );

    it("keeps both in a source's filter, which is what a list's where() gives", async () => {
      const seats = source.getRepository<any>('a foreign key first');
      const where = typeOrmSource(seats).filter(named('bob'), { team: { id: 1 } });
      const { got, right } = await tryEveryCall(seats, where, 'id = 12');
      expect(got).toEqual(right);
    });

    it('takes a loaded entity for a relation', async () => {
      const seats = source.getRepository<any>('a foreign key first');
      const red = new Loaded({ id: 1, name: 'red' });
      const where = toTypeOrm(named('bob'), seats, { team: red });
      const { got, right } = await tryEveryCall(seats, where, 'id = 12');
      expect(got).toEqual(right);
    });

    it('deletes by relations that are their own columns', async () => {
      const seats = source.getRepository<any>('a key that is its relation');
      const own = { team: { id: 1 }, user: { id: 2 } };
      await refill();
      await seats.delete(toTypeOrm(named('ann'), seats, own));
      expect(await idsWhere('1 = 1')).toEqual(ALL);
      await seats.delete(toTypeOrm(named('bob'), seats, own));
      expect(await idsWhere('team_id = 1')).toEqual([11, 13]);
    });

    it('finds by other fields of every relation, and deletes nothing by them', async () => {
      const seats = source.getRepository<any>('nothing but foreign keys');
      const own = { team: { id: 1, name: 'red' }, user: { id: 2, name: 'bob' } };
      await refill();
      expect(await seats.findBy(toTypeOrm(named('bob'), seats, own))).toEqual([
        { teamId: 1, userId: 2 },
      ]);
      expect(await seats.findBy(toTypeOrm(named('ann'), seats, own))).toEqual([]);
      await expect(seats.delete(toTypeOrm(named('ann'), seats, own))).rejects.toThrow('alias');
      expect(await idsWhere('1 = 1')).toEqual(ALL);
    });

    it('refuses a filter that leaves the rule no column, and takes the one that it suggests', async () => {
      const seats = source.getRepository<any>('a shared foreign key');
      const rule = byField('userId').condition({ id: '2' });
      const own = { team: { org: 1, id: 1 }, user: { org: 1, id: 2 } };
      expect(() => toTypeOrm(rule, seats, own)).toThrow('Filter by the foreign keys');
      const where = toTypeOrm(rule, seats, { orgId: 1, teamId: 1 });
      const { got, right } = await tryEveryCall(seats, where, 'id = 12');
      expect(got).toEqual(right);
    });

    it('does not start with an entity that has no column for the rule', async () => {
      const unfit = source.getRepository<any>('no plain column');
      expect(() => typeOrmSource(unfit)).toThrow('needs a column of its own');
      // The kit may be a bundle, whose errors the app would not know as its own.
      const start = (shape: string) => {
        @Policy('seat')
        class SeatPolicy {
          source = () => unbundledSource(source.getRepository<any>(shape));
        }
        return startApp({ providers: [SeatPolicy] });
      };
      await expect(start('no plain column')).rejects.toThrow('needs a column of its own');
      await (await start('an embedded key')).close();
    });
  });
}
