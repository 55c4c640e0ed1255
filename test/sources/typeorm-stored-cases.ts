import { Controller, Get } from '@nestjs/common';
import {
  allOf,
  AuthzService,
  byField,
  Can,
  can,
  CanList,
  is,
  type ListFilter,
  matches,
  not,
  Policy,
  Resource,
  signedIn,
  through,
  Where,
} from 'nestjs-authz';
import { testPrincipal } from 'nestjs-authz/testing';
import { typeOrmSource } from 'nestjs-authz/typeorm';
import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
  type Repository,
} from 'typeorm';
import { startApp, type TestApp } from '../harness/app.js';
import type { Database } from './database.js';

@Entity('stored_shelves')
class Shelf {
  @PrimaryColumn('int') id!: number;
  @Column('boolean') locked!: boolean;
}

class Review {
  @Column('boolean') open = false;
  @ManyToOne(() => Shelf) shelf?: Shelf;
}

@Entity('stored_notes')
class Note {
  @PrimaryColumn('int') id!: number;
  @Column('text') text = '';
  @Column('boolean', { select: false }) hidden = false;
  @Column('boolean') sealed = false;
  @Column('timestamptz') due = new Date();
  @Column(() => Review) review = new Review();
  @ManyToOne(() => Shelf) shelf: Shelf | null = null;
  @OneToMany(() => Seat, (seat) => seat.note) seats?: Seat[];
}

@Entity('stored_seats')
class Seat {
  @PrimaryColumn('int') id!: number;
  @Column('int') userId!: number;
  @Column('text') role!: string;
  @DeleteDateColumn({ type: 'timestamptz' }) deletedAt?: Date | null;
  @ManyToOne(() => Note, (note) => note.seats) note?: Relation<Note>;
}

/** Entities whose constructors, filtered joins and deleted rows say what their rows do not. Note 1 is always open, and note 2 never. */
export function typeOrmStoredCases(database: () => Database): void {
  describe('the stored row of a TypeORM entity', () => {
    const ann = testPrincipal({ id: '7' });
    let dataSource: DataSource;
    let notes: Repository<Note>;
    let app: TestApp;
    let authz: AuthzService;
    let queries = 0;
    let load: () => Promise<Note[]>;

    @Policy('shelf')
    class ShelfPolicy {
      relations = { locked: matches({ locked: true }) };
    }

    const rules = {
      visible: not(is('hidden')),
      unsealed: not(is('sealed')),
      unlocked: not(through('shelf', is('locked'))),
      unblocked: not(is('blocked')),
      seated: is('seated'),
      current: is('current'),
      closed: not(is('inReview')),
      free: not(is('reviewLocked')),
    };

    @Policy('note')
    class NotePolicy {
      source = () => typeOrmSource(notes);
      relations = {
        hidden: matches({ hidden: true }),
        sealed: matches({ sealed: true }),
        blocked: matches({ seats: { some: { role: 'blocked' } } }),
        seated: byField('seats.userId'),
        current: matches({ due: { gt: new Date('2001-01-01') } }),
        inReview: matches({ 'review.open': true }),
        reviewLocked: matches({ 'review.shelf.locked': true }),
      };
      actions = { ...rules, read: signedIn() };
      fields = { read: ['id', { text: allOf(rules.unsealed, rules.unblocked, rules.seated) }] };
    }

    @Controller()
    class Notes {
      @Can('note', 'visible') @Get('visible/:id') visible() {}
      @Can('note', 'unlocked') @Get('unlocked/:id') unlocked() {}
      @Can('note', 'unsealed') @Get('unsealed/:id') unsealed(@Resource() _note: Note) {}
      @CanList('note', 'seated') @Get() async list(@Where() where: ListFilter) {
        return where.filter(await load());
      }
    }

    beforeAll(async () => {
      const { url, schema } = database();
      dataSource = new DataSource({
        ...{ type: 'postgres', url, schema, poolSize: 1, installExtensions: false },
        entities: [Shelf, Note, Seat],
        synchronize: true,
      });
      await dataSource.initialize();
      dataSource.subscribers.push({ beforeQuery: () => void queries++ });
      notes = dataSource.getRepository(Note);
      await dataSource.getRepository(Shelf).insert([1, 2].map((id) => ({ id, locked: id === 2 })));
      await notes.insert(
        [1, 2].map((id) => ({
          ...{ id, text: 'secret', hidden: id === 2, sealed: id === 2, shelf: { id } },
          due: new Date(id === 2 ? '2000-01-01' : '2002-01-01'),
          review: { open: id === 2, shelf: { id } },
        })),
      );
      await dataSource.getRepository(Seat).insert([
        { id: 1, note: { id: 1 }, userId: 7, role: 'guest' },
        { id: 2, note: { id: 1 }, userId: 8, role: 'blocked', deletedAt: new Date() },
        { id: 3, note: { id: 2 }, userId: 7, role: 'guest', deletedAt: new Date() },
        { id: 4, note: { id: 2 }, userId: 8, role: 'blocked' },
      ]);
      app = await startApp({ controllers: [Notes], providers: [ShelfPolicy, NotePolicy] });
      authz = app.nest.get(AuthzService);
    });
    afterAll(async () => {
      await app.close();
      await dataSource.destroy();
    });

    it.each(['visible', 'unlocked', 'unsealed'])('guards %s by the row', async (action) => {
      const status = (id: number) => app.status(`GET /${action}/${id}`, { sub: 7 });
      expect([await status(1), await status(2)]).toEqual([200, 403]);
    });

    it('believes a default in an entity that the source has loaded', async () => {
      const before = queries;
      expect([await app.status('GET /unsealed/1', { sub: 7 }), queries - before]).toEqual([200, 1]);
    });

    const order = { id: 'ASC' } as const;
    const relations = { shelf: true, seats: true, review: { shelf: true } };
    it.each<[string, () => Promise<Note[]>]>([
      ['with no relation', () => notes.find({ order })],
      ['with some columns', () => notes.find({ select: { id: true, text: true }, order })],
      ['with deleted rows', () => notes.find({ relations, withDeleted: true, order })],
      [
        'with a relation that a filter has trimmed',
        () => notes.find({ relations, where: { seats: { userId: 7 } }, withDeleted: true, order }),
      ],
      [
        'with a join that is filtered',
        () =>
          notes
            .createQueryBuilder('note')
            .leftJoinAndSelect('note.shelf', 'shelf', 'not shelf.locked')
            .orderBy('note.id')
            .getMany(),
      ],
    ])('answers alike for entities loaded %s', async (_way, way) => {
      load = way;
      const all = (holds: boolean) => ({
        ...Object.fromEntries(Object.keys(rules).map((name) => [name, holds])),
        read: true,
      });
      expect(await authz.actions(ann, 'note', await load())).toEqual([all(true), all(false)]);
      const served = [{ id: 1, text: 'secret' }, { id: 2 }];
      expect(await authz.redact(ann, 'note', await load())).toEqual(served);
      await app.send('GET /', { sub: 7 }).expect(200, served.slice(0, 1));
    });

    it('counts a value that differs from the default, and a relation that was set', async () => {
      const [open, shut] = (await notes.find({ order })) as [Note, Note];
      open.sealed = true;
      open.shelf = { id: 2 } as Shelf;
      shut.review.shelf = { id: 1 } as Shelf;
      expect(await authz.actions(ann, 'note', open)).toMatchObject({
        unsealed: false,
        unlocked: false,
      });
      expect(await authz.can(ann, can('note', 'free'), shut)).toBe(true);
    });

    it('cannot tell a default from the row where an entity has no id', async () => {
      const [, shut] = await notes.find({ select: { id: true, text: true }, order });
      delete (shut as Partial<Note>).id;
      expect(await authz.can(ann, can('note', 'unsealed'), shut)).toBe(false);
    });

    it('throws for an entity of another class, however little of it was loaded', async () => {
      const shelf = Object.assign(new Shelf(), { id: 1 });
      await expect(authz.can(ann, can('note', 'read'), shelf)).rejects.toBeInstanceOf(TypeError);
      class SubNote extends Note {}
      expect(typeOrmSource(notes).recognize!(new SubNote())).toBe('own');
    });
  });
}
