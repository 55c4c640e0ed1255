import { Controller, Get } from '@nestjs/common';
import { byField, Can, type Condition, is as isOf, matches, not, Policy } from 'nestjs-authz';
import { toTypeOrm, typeOrmSource } from 'nestjs-authz/typeorm';
import {
  ChildEntity,
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  In,
  IsNull,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  Raw,
  type Relation,
  TableInheritance,
} from 'typeorm';
import { startApp } from '../harness/app.js';
import type { Database } from './database.js';

enum Level {
  Low,
  High,
}

class Stamp {
  @Column('text', { nullable: true }) by!: string | null;
}

@Entity()
class Person {
  @PrimaryColumn() id!: number;
  @Column({ select: false, default: false }) locked!: boolean;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToMany(() => Team, (team) => team.people) teams!: Relation<Team>[];
  @OneToOne(() => Team, (team) => team.lead) leads!: Relation<Team>;
}

@Entity()
class Team {
  @PrimaryColumn() org!: string;
  @PrimaryColumn() id!: number;
  @Column(() => Stamp) created!: Stamp;
  @Column('enum', { enum: Level, default: Level.Low }) level!: Level;
  @Column('simple-array', { default: '' }) tags!: string[];
  @Column('text', { default: '', transformer: { to: String, from: String } }) coded!: string;
  @OneToOne(() => Person, (person) => person.leads) @JoinColumn() lead!: Relation<Person>;
  @ManyToMany(() => Person, (person) => person.teams) @JoinTable() people!: Person[];
  @ManyToOne(() => Person) sponsor!: Promise<Person>;
  @OneToMany(() => Grant, (grant) => grant.team) grants!: Relation<Grant>[];
}

@Entity()
@TableInheritance({ column: { type: 'text', name: 'kind' } })
class Entry {
  @PrimaryColumn() id!: number;
  @Column() who!: string;
  @ManyToOne(() => Team) team!: Team;
}

@ChildEntity()
class Grant extends Entry {}

@ChildEntity()
class Ban extends Entry {
  @Column('text', { nullable: true }) reason!: string | null;
}

const is = (path: string, id: string) => byField(path).condition({ id });

export function typeOrmCases(database: () => Database): void {
  describe('toTypeOrm', () => {
    let source: DataSource;
    const teams = () => source.getRepository(Team);
    const idsOf = (rows: { id: number }[]) => rows.map(({ id }) => id).sort();

    beforeAll(async () => {
      const { url, schema } = database();
      source = await new DataSource({
        type: 'postgres',
        url,
        schema,
        poolSize: 1,
        entities: [Person, Team, Entry, Grant, Ban],
        synchronize: true,
      }).initialize();
      const people = source.getRepository(Person);
      const [ann, gone] = await people.save([{ id: 7 }, { id: 8 }]);
      const [first, second] = await teams().save([
        { org: 'a', id: 1, created: { by: 'ann' }, lead: ann, people: [ann!, gone!] },
        { org: 'a', id: 2, level: Level.High, lead: gone, people: [gone!] },
        { org: 'b', id: 3 },
      ]);
      await source.getRepository(Grant).insert({ id: 1, who: 'ann', team: first });
      await source.getRepository(Ban).insert({ id: 2, who: 'ann', team: second });
      await people.softDelete(8);
    });
    afterAll(() => source.destroy());

    it.each<[string, typeof Team | typeof Person, string, string, number[]]>([
      ['an embedded column', Team, 'created.by', 'ann', [1]],
      ['a numeric enum', Team, 'level', '1', [2]],
      ['a numeric enum, by no name', Team, 'level', 'High', []],
      ['a one-to-one', Team, 'lead.id', '7', [1]],
      ['its other side', Person, 'leads.created.by', 'ann', [7]],
      ['a many-to-many', Team, 'people.id', '7', [1]],
      ['its other side, with a key of two columns', Person, 'teams.id', '1', [7]],
      ['a team that the person is not in', Person, 'teams.id', '2', []],
      ['no soft-deleted row of a to-one', Team, 'lead.id', '8', []],
      ['no soft-deleted row of a to-many', Team, 'people.id', '8', []],
      ['only the related subclass of a shared table', Team, 'grants.who', 'ann', [1]],
    ])('agrees with the rule on %s', async (_name, entity, path, id, expected) => {
      const repository = source.getRepository<any>(entity);
      const relations =
        entity === Team ? { lead: true, people: true, grants: true } : { leads: true, teams: true };
      const all = await repository.find({ relations });
      expect(idsOf(all.filter((row) => byField(path)({ id }, row)))).toEqual(expected);
      expect(idsOf(await repository.findBy(toTypeOrm(is(path, id), repository)))).toEqual(expected);

      const passing = [];
      for (const row of all) {
        const key = { id: row.id, org: row.org };
        const data = await typeOrmSource(repository).loadFor!(key, is(path, id));
        if (byField(path)({ id }, data)) passing.push(row);
      }
      expect(idsOf(passing)).toEqual(expected);
    });

    it.each<[string, typeof Team | typeof Entry, Condition]>([
      [`'tags'`, Team, is('tags', 'a')],
      [`'coded'`, Team, is('coded', 'a')],
      [`'coded'`, Team, matches({ coded: null }).condition({ id: '' })],
      [`'created'`, Team, is('created', 'a')],
      [`'leadId'`, Team, is('leadId', '7')],
      [`'sponsor' is lazy`, Team, is('sponsor.id', '7')],
      ['Query the subclass', Entry, matches({ reason: null }).condition({ id: '' })],
    ])('throws for what it cannot express, and says %s', (words, entity, condition) => {
      expect(() => toTypeOrm(condition, source.getRepository<any>(entity))).toThrow(words);
    });

    it.each<[string, Parameters<typeof toTypeOrm<Team>>[2], number[]]>([
      ['a list', [{ id: 2 }, { id: 3 }], [2]],
      ['an empty list', [], [1, 2]],
      ['a value on the column that carries the condition', { org: 'b' }, []],
      ['an operator on it', { org: In(['a', 'b']) }, [1, 2]],
      ['IsNull on it', { org: IsNull() }, []],
      ['raw SQL with an OR on it', { org: Raw((org) => `${org} = 'a' OR ${org} = 'b'`) }, [1, 2]],
      ['a relation', { lead: { id: 7 } }, [1]],
    ])("keeps the condition beside the app's filter: %s", async (_name, own, expected) => {
      const where = (condition: Condition) => toTypeOrm(condition, teams(), own);
      expect(idsOf(await teams().findBy(where(is('org', 'a'))))).toEqual(expected);
      expect(await teams().findBy(where({ kind: 'none' }))).toEqual([]);
    });

    it('has a source that asks the database about a column that is not selected', async () => {
      const people = source.getRepository(Person);
      @Policy('person')
      class PersonPolicy {
        source = () => typeOrmSource(people);
        relations = { locked: matches({ locked: true }) };
        actions = { read: not(isOf('locked')) };
      }
      @Controller()
      class People {
        @Can('person', 'read') @Get(':id') read() {}
      }
      const app = await startApp({ controllers: [People], providers: [PersonPolicy] });
      expect(await app.status('GET /7', {})).toBe(200);
      expect(await app.status('GET /8', {})).toBe(404);
      await people.update(7, { locked: true });
      expect(await app.status('GET /7', {})).toBe(403);
      await app.close();
    });

    it('has a source that leaves an undefined out of a read, and refuses it in a write', async () => {
      const where = typeOrmSource(teams()).filter(is('org', 'a'), {
        org: undefined,
        id: undefined,
      });
      expect(idsOf(await teams().findBy(where))).toEqual([1, 2]);
      await expect(teams().delete(where)).rejects.toThrow(`'org' is undefined`);
      expect(await teams().count()).toBe(3);
    });

    it('has a source that, like TypeORM, takes an empty list in a read and refuses it in a write', async () => {
      const where = typeOrmSource(teams()).filter(is('org', 'a'), []);
      expect(idsOf(await teams().findBy(where))).toEqual([1, 2]);
      await expect(teams().delete(where)).rejects.toThrow('an empty list');
      expect(await teams().count()).toBe(3);
    });

    it('looks into an embedded object with some, also under not', async () => {
      const byAnn = matches({ created: { some: { by: 'ann' } } }).condition({ id: '' });
      const find = async (one: Condition) => idsOf(await teams().findBy(toTypeOrm(one, teams())));
      expect(await find(byAnn)).toEqual([1]);
      expect(await find({ kind: 'not', condition: byAnn })).toEqual([2, 3]);
    });

    it('finds the alternatives of a composite key through many-to-many relations', async () => {
      const conditions = [is('people.id', '7'), is('people.id', '8'), is('org', 'b')];
      const where = toTypeOrm({ kind: 'or', conditions }, teams());
      expect(idsOf(await teams().findBy(where))).toEqual([1, 3]);
    });

    it('serves a query builder, twice in one query', async () => {
      const query = teams()
        .createQueryBuilder('team')
        .where('team.id > :least', { least: 0 })
        .andWhere(toTypeOrm(is('org', 'a'), teams(), [{ id: 1 }, { id: 2 }]))
        .andWhere(toTypeOrm(is('people.id', '7'), teams()));
      expect(idsOf(await query.getMany())).toEqual([1]);
    });

    it('grants nothing through a soft-deleted row, even in a query withDeleted', async () => {
      const find = (id: string) =>
        teams().find({ where: toTypeOrm(is('people.id', id), teams()), withDeleted: true });
      expect([idsOf(await find('7')), idsOf(await find('8'))]).toEqual([[1], []]);
    });

    it.each([
      ['7', { org: 'a', id: 1 }],
      ['9', null],
    ])('serves the methods that find one row, for %s', async (id, team) => {
      const where = toTypeOrm(is('people.id', id), teams());
      const found = await teams().findOne({ where, relations: { people: true } });
      expect(found && { org: found.org, id: found.id }).toEqual(team);
      expect(await teams().existsBy(where)).toBe(team !== null);
    });

    it("serves as the filter of another entity's relation", async () => {
      const find = (id: string) =>
        source.getRepository(Entry).findBy({ team: toTypeOrm(is('people.id', id), teams()) });
      expect([idsOf(await find('7')), idsOf(await find('9'))]).toEqual([[1], []]);
    });

    it.each([undefined, null])(
      "leaves %s in the app's filter to TypeORM, on the column that carries the condition too",
      async (value: any) => {
        const outcome = (own: object) =>
          teams()
            .findBy(toTypeOrm(is('org', 'a'), teams(), own))
            .then(idsOf, () => 'refused');
        expect(await outcome({ org: value })).toEqual(await outcome({ level: value }));
      },
    );
  });
}
