import fc from 'fast-check';
import type { Asker, Fields, ModelRule, Row, Test, World } from './model.js';

const IDS = ['ann', 'bob', 'cat'];
const pick = fc.constantFrom;
const several = <Item>(item: fc.Arbitrary<Item>) => fc.array(item, { minLength: 2, maxLength: 3 });

function rules(hasObject: boolean): fc.Arbitrary<ModelRule> {
  const ofCaller = pick<Test[]>(
    { role: 'admin' },
    { role: 'editor' },
    { role: 'support' },
    { signedIn: true },
  );
  const ofObject = pick<Test[]>({ is: 'owner' }, { is: 'open' }, { is: 'locked' });
  const leaf = hasObject ? fc.oneof(ofCaller, ofObject, ofObject) : ofCaller;
  const negatable = (test: fc.Arbitrary<Test>) => fc.oneof(test, test, fc.record({ not: test }));
  const part = negatable(leaf);
  const test = negatable(
    fc.oneof(part, fc.record({ some: several(part) }), fc.record({ every: several(part) })),
  );
  const branch = fc.oneof(
    { weight: 5, arbitrary: fc.record({ member: test }) },
    { weight: 3, arbitrary: fc.record({ anyone: fc.option(test) }) },
    { weight: 1, arbitrary: fc.record({ platform: pick('support', 'admin') }) },
  );
  const alternative = fc.oneof(branch, branch, fc.record({ allOf: several(branch) }));
  return fc.oneof(
    alternative,
    fc.record({ anyOf: several(alternative) }),
    fc.record({ anyOf: several(branch) }),
  );
}

const rule = rules(true);

/** Half of all actions let in most members, or few calls would get as far as their fields. */
const action = (given: fc.Arbitrary<ModelRule>) =>
  fc.oneof(
    given,
    given.map((one): ModelRule => ({ anyOf: [one, { member: { signedIn: true } }] })),
  );

/** Each name is bare, has a rule, or is not listed. */
function fields(names: string[], more: Record<string, fc.Arbitrary<unknown>> = {}) {
  const entry = fc.oneof(pick(true), pick(true), rule, rule, pick(undefined));
  return fc
    .record({ ...Object.fromEntries(names.map((name) => [name, entry])), ...more })
    .map((all) => Object.fromEntries(Object.entries(all).filter(([, one]) => one)) as Fields);
}

/** What rules read. `undefined` is a column that was not loaded. */
const facts = fc.record({
  orgId: pick('a', 'a', 'a', 'a', 'a', 'b', null, undefined),
  ownerId: pick(...IDS, 'ann', null, undefined),
  open: pick(true, true, false, null, undefined),
  locked: pick(true, false, false, null, undefined),
});

const userId = pick('u0', 'u1', 'u2');

export const world: fc.Arbitrary<World> = fc
  .record({
    post: fc.record({
      hasTenant: fc.boolean(),
      actions: fc.record({
        read: action(rule),
        update: action(rule),
        create: action(rules(false)),
      }),
      read: fields(['id', 'title', 'notes', 'locked', 'reviewerId', 'author', 'readers']),
      write: fields(['title', 'notes', 'locked'], { reviewerId: pick('assign') }),
    }),
    user: fc.record({
      hasTenant: fc.boolean(),
      actions: fc.record({ read: action(rule), assign: action(rule) }),
      read: fields(['id', 'email', 'pinned']),
      write: fc.constant({}),
    }),
    users: fc.tuple(facts, facts, facts),
    pinned: facts,
    posts: fc.array(
      fc.tuple(facts, fc.option(userId), fc.array(userId, { maxLength: 3 }), userId),
      { minLength: 4, maxLength: 4 },
    ),
  })
  .map(({ post, user, ...rows }) => {
    const postOf = (id: string) => ({ id, title: `title ${id}`, notes: `notes ${id}`, secret: id });
    const pinned = { ...rows.pinned, ...postOf('pinned') };
    const users = rows.users.map((one, at) => ({
      ...one,
      id: `u${at}`,
      email: `u${at}@example.com`,
      secret: 'hash',
      pinned,
    }));
    const find = (id: string | null) => users.find((one) => one.id === id) ?? null;
    const posts = rows.posts.map(([one, author, readers, reviewerId], at) => ({
      ...one,
      ...postOf(`p${at}`),
      reviewerId,
      author: find(author),
      readers: readers.map(find),
    }));
    return { post, user, users, posts };
  });

const asker: fc.Arbitrary<Asker> = fc.record({
  id: pick(...IDS, 'ann', 'ann', undefined),
  roles: fc.oneof(fc.constant<string[]>([]), fc.subarray(['admin', 'editor', 'support'])),
  tenant: pick('a', 'a', 'a', 'a', 'b', undefined),
  grants: fc.option(fc.subarray(['admin', 'editor'])),
});

/** Stands for the value that the post has. */
export const SAME = '(same)';

const change: fc.Arbitrary<Row> = fc
  .array(
    fc.oneof(
      { weight: 4, arbitrary: fc.tuple(pick('title', 'notes'), pick('new', SAME, null)) },
      { weight: 2, arbitrary: fc.tuple(pick('locked'), pick(true, false, SAME)) },
      {
        weight: 3,
        arbitrary: fc.tuple(pick('reviewerId'), fc.oneof(userId, userId, pick('nobody', SAME))),
      },
      {
        weight: 2,
        arbitrary: fc.tuple(
          pick('id', 'id', 'secret', 'ownerId', 'orgId'),
          pick('new', SAME, SAME),
        ),
      },
      {
        weight: 1,
        arbitrary: fc.tuple(pick('$set', 'author.id', 'toString'), pick({ locked: true })),
      },
    ),
    { minLength: 1, maxLength: 2 },
  )
  .map((entries) => Object.fromEntries(entries));

/** One caller's visit: every route is tried with this post and this body. */
export const visit = fc.record({
  asker,
  post: fc.nat(3),
  body: fc.oneof(change, change, change, several(change)),
});
