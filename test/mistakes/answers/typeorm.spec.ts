// The ways in which a query loses its filter, on a real ORM.

import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import { Authenticated, Can, CanList } from 'nestjs-authz';
import { typeOrmSource } from 'nestjs-authz/typeorm';
import { DataSource, EntitySchema, Like, type Repository } from 'typeorm';
import { appWith, type Given } from './apps.js';
import { stoppedAtRequest } from './mistake.js';
import { Post, POSTS, postPolicy, SERVED } from './world.js';

let db: PGlite;
let server: PGLiteSocketServer;
let source: DataSource;
let posts: Repository<Post>;

beforeAll(async () => {
  db = await PGlite.create();
  server = new PGLiteSocketServer({ db, host: '127.0.0.1', port: 0 });
  await server.start();
  const text = { type: String };
  const entity = new EntitySchema<Post>({
    name: 'Post',
    target: Post,
    columns: {
      ...{ id: { type: Number, primary: true }, number: { type: Number } },
      ...{ orgId: text, authorId: text, title: text, notes: text, secret: text },
      published: { type: Boolean },
    },
  });
  source = await new DataSource({
    type: 'postgres',
    url: `postgres://postgres@${server.getServerConn()}/postgres`,
    entities: [entity],
    synchronize: true,
    poolSize: 1,
    installExtensions: false,
  }).initialize();
  posts = source.getRepository(Post);
  await posts.insert(POSTS.map((row) => ({ ...row })));
}, 180_000);

afterAll(async () => {
  await source.destroy();
  await server.stop();
  await db.close();
});

const stored = { policy: postPolicy({ source: () => typeOrmSource(posts) }) };
const listing = (answer: (given: Given) => unknown) =>
  appWith([CanList('post', 'read')], answer, stored);
const query = () => posts.createQueryBuilder('p').orderBy('p.id');
const order = { id: 'ASC' } as const;
const title = Like('Title%');

for (const [name, answer] of Object.entries<(given: Given) => unknown>({
  'the filter is built and not passed': ({ where }) => (where(), posts.find()),
  '.orWhere': ({ where }) => query().where(where()).orWhere({ title }).getMany(),
  'a second .where()': ({ where }) => query().where(where()).where({ title }).getMany(),
  "andWhere('a OR b')": ({ where }) =>
    query().where(where()).andWhere('p.id = 1 OR p.id > 1').getMany(),
  'a spread that overwrites it': ({ where }) =>
    posts.find({ ...{ where: where() }, ...{ where: { title } } }),
  'a list of alternatives': ({ where }) => posts.find({ where: [where(), { title }] }),
  '.orWhere, with only some columns': ({ where }) =>
    query().select(['p.id', 'p.title']).where(where()).orWhere({ title }).getMany(),
})) {
  stoppedAtRequest(name, {
    code: 'answer_forbidden',
    mistaken: listing(answer),
    log: /post "4", which is another tenant's\. Likely its query lost the filter/,
    corrected: listing(({ where }) => posts.find({ where: where({ title }), order })),
    served: SERVED,
  });
}

stoppedAtRequest('an entity with some columns under @Authenticated() alone', {
  code: 'row_undeclared',
  mistaken: appWith(
    [Authenticated()],
    () => posts.find({ select: { id: true, title: true }, order }),
    stored,
  ),
  log: /its answer holds post "1"/,
  leak: 'Title 4',
  corrected: listing(({ where }) => posts.find({ where: where(), order })),
  served: SERVED,
});

stoppedAtRequest('raw rows, whose keys have the alias of their table', {
  code: 'answer_unproved',
  mistaken: listing(({ where }) => query().where(where()).getRawMany()),
  log: /has no field that fields.read of 'post' lists.*it has "p_id"/,
  leak: '[{},{}]',
  corrected: listing(({ where }) => query().where(where()).getMany()),
  served: SERVED,
});

const one = Can('post', 'read', { id: () => 1 });
stoppedAtRequest('findOneBy with another key than the one that was checked', {
  code: 'answer_forbidden',
  mistaken: appWith([one], () => posts.findOneBy({ number: 40 }), stored),
  log: /post "4", which is another tenant's/,
  corrected: appWith([one], () => posts.findOneBy({ id: 1 }), stored),
  served: SERVED[0],
});
