import { byField, caller, type Condition, matches } from 'nestjs-authz';
import { toMongoose } from 'nestjs-authz/mongoose';
import { meets } from '../../src/core/rules/condition.js';
import type { Mongo } from './policies/backends/mongoose.js';
import { provePolicies } from './policies/proof.js';

const ANN = 'a'.repeat(24);

const has = (spec: Parameters<typeof matches>[0], id = 'ann') => matches(spec).condition({ id });
const not = (condition: Condition): Condition => ({ kind: 'not', condition });
const numbers = (posts: { n: number }[]) => posts.map(({ n }) => n);

/** The tests of `toMongoose`, which are the same with a server and without. */
export function mongooseCases(mongo: Mongo, runs: number): void {
  const { mongoose } = mongo;
  const { Schema, Types } = mongoose;
  const { ObjectId } = Schema.Types;

  const schema = new Schema(
    {
      n: Number,
      mark: Number,
      author: { type: ObjectId, ref: 'User' },
      editors: [{ type: ObjectId, ref: 'User' }],
      email: { type: String, lowercase: true },
      tags: [String],
      locked: Boolean,
      review: { by: String, passed: Boolean },
      seats: [{ user: String, role: String }],
      secret: { type: String, set: (text: string) => `hashed ${text}` },
      extra: Schema.Types.Mixed,
    },
    { strictQuery: true },
  );
  schema.virtual('comments', { ref: 'Comment', localField: '_id', foreignField: 'post' });
  const Posts = mongoose.model('Post', schema);

  const POSTS = [
    {
      ...{
        n: 1,
        author: new Types.ObjectId(ANN),
        editors: [new Types.ObjectId(ANN)],
        locked: true,
      },
      ...{ email: 'ann', tags: ['a'], review: { by: 'ann', passed: true } },
      seats: [{ user: 'ann', role: 'owner' }],
    },
    {
      ...{
        n: 2,
        author: new Types.ObjectId(),
        editors: [],
        locked: false,
        email: 'bob',
        tags: ['b'],
      },
      review: { by: 'bob' },
      seats: [
        { user: 'ann', role: 'guest' },
        { user: 'bob', role: 'owner' },
      ],
    },
    {
      n: 3,
      author: null,
      editors: null,
      locked: null,
      email: null,
      tags: null,
      review: null,
      seats: null,
    },
    { n: 4 },
    { n: 5, locked: 1, email: true, review: 'none', seats: [{ user: 'ann' }] },
  ];

  /** The different answers of the ways to query, so one where they agree. */
  async function find(condition: Condition, own?: object, options?: object) {
    const answers = await mongo.find(Posts, toMongoose(condition, Posts, own), options);
    return [...new Map(answers.map(numbers).map((found) => [found.join(), found])).values()];
  }

  beforeEach(() => mongo.fill(Posts, POSTS));

  it(
    'guard, can, filter and Mongoose pick the rows that a naive model picks, for random policies',
    () => provePolicies({ mongo }, runs),
    1_800_000,
  );

  it.each<[string, Condition, holds: number[], fails: number[]]>([
    ['all', { kind: 'all' }, [1, 2, 3, 4, 5], []],
    ['a reference', has({ author: caller() }, ANN), [1], [2, 3]],
    ['an ObjectId in upper case', has({ author: caller() }, ANN.toUpperCase()), [], [1, 2, 3]],
    ['an id that is no ObjectId', has({ author: caller() }), [], [1, 2, 3]],
    ['a list of references', has({ editors: caller() }, ANN), [1], [2, 3]],
    ['a number that Mongoose would cast', has({ n: caller() }, '01'), [], [1, 2, 3, 4, 5]],
    [
      'a text that Mongoose would put in lower case',
      has({ email: caller() }, 'ANN'),
      [],
      [1, 2, 3],
    ],
    ['a boolean', has({ locked: true }), [1], [2, 3]],
    ['null', has({ locked: null }), [3], [1, 2, 5]],
    ['a list', has({ tags: { in: ['a', 'c'] } }), [1], [2, 3]],
    ['a nested object', has({ 'review.passed': true }), [1], [3]],
    [
      'one item of a list',
      has({ seats: { some: { user: caller(), role: 'owner' } } }),
      [1],
      [2, 3],
    ],
    ['any item', { kind: 'some', path: ['seats'], condition: { kind: 'all' } }, [1, 2, 5], [3]],
  ])('agrees with the rule on %s, and on its negation', async (_name, condition, holds, fails) => {
    const those = (truth: boolean) =>
      numbers(POSTS.filter((one) => meets(one, condition) === truth));
    expect([those(true), those(false)]).toEqual([holds, fails]);
    for (const options of [{}, { strictQuery: 'throw' }, { sanitizeFilter: true }]) {
      expect(await find(condition, undefined, options)).toEqual([holds]);
      expect(await find(not(condition), undefined, options)).toEqual([fails]);
    }
  });

  it('does not negate into a pass what was stored without the schema', async () => {
    const stored = [
      { n: 1, editors: [ANN], email: 'A.N' },
      { n: 2, editors: [new Types.ObjectId(), null], email: 'AxN' },
    ];
    await mongo.fill(Posts, stored);
    for (const condition of [has({ editors: caller() }, ANN), has({ email: caller() }, 'A.N')]) {
      expect(stored.map((one) => meets(Posts.hydrate(one), condition))).toEqual([true, false]);
      for (const options of [{}, { sanitizeFilter: true }])
        expect(await find(not(condition), undefined, options)).toEqual([[2]]);
    }
  });

  it.each<[string, object]>([
    ['an $or', { $or: [{ n: 1 }, { n: 3 }] }],
    ['an $and', { $and: [{ n: { $gt: 0 } }], n: { $ne: 2 } }],
    ['a field that strictQuery strips', { $or: [{ unknown: 1 }, { n: { $in: [1, 3] } }] }],
    ['the same field', { email: { $in: ['ann', null] } }],
  ])("is not widened by %s in the app's filter", async (_name, own) => {
    const either = has({ email: { in: ['ann', 'bob'] } });
    expect((await find({ kind: 'all' }, own))[0]!.length).toBeGreaterThan(1);
    expect(await find(either, own)).toEqual([[1]]);
    expect(await find({ kind: 'none' }, own)).toEqual([[]]);
  });

  it('holds where strictQuery strips the whole of the filter of the app', async () => {
    expect((await find(has({ locked: true }), { unknown: 1 }))[0]).toEqual([1]);
  });

  it.each<[string, Condition]>([
    [`'author.name': 'author' is a reference`, byField('author.name').condition({ id: 'ann' })],
    [`'editors' is a reference`, has({ editors: { some: { name: 'ann' } } })],
    [`'comments' is a reference`, has({ 'comments.by': 'ann' })],
    [`no field 'lockd'`, has({ lockd: true })],
    [`no field 'rol'`, has({ seats: { some: { rol: 'owner' } } })],
    [`no field 'constructor'`, has({ constructor: 'a' } as never)],
    [`'id' is a virtual`, has({ id: 'a' })],
    ['getter or setter', has({ secret: 'a' })],
    ['Mixed', has({ extra: 'a' })],
    [`'review' is an object`, has({ review: 'a' })],
    ['the type Boolean', not(has({ locked: 1 }))],
    ['the type String', has({ email: { lt: 1 } })],
    ['Is an await missing?', Promise.resolve() as never],
  ])('throws for what it cannot express, and says %s', (words, condition) => {
    expect(() => toMongoose(condition, Posts)).toThrow(words);
  });

  it('throws for a text under a collation, and for anything but a model', () => {
    const collation = { locale: 'en', strength: 2 };
    const Users = mongoose.model('User', new Schema({ name: String }, { collation }));
    expect(() => toMongoose(has({ name: 'ann' }), Users)).toThrow('collation');
    expect(() => toMongoose({ kind: 'all' }, {} as never)).toThrow('a Mongoose model');
  });

  it('has a type that find and $match take', () => {
    const allowed = toMongoose({ kind: 'none' }, Posts);
    expect(Posts.find(allowed).getFilter()).toEqual(allowed);
    expect(Posts.aggregate([{ $match: allowed }]).pipeline()).toEqual([{ $match: allowed }]);
  });
}
