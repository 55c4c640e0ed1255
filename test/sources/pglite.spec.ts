import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import { describeDepth } from './depth/suite.js';
import { typeOrmKit } from './policies/backends/index.js';
import { describePolicies } from './policies/suite.js';
import { describeQueries } from './suite.js';
import { describeTypeOrmFilters } from './typeorm-filters.js';
import { WORLDS } from './worlds.js';

let db: PGlite;
let server: PGLiteSocketServer;

beforeAll(async () => {
  db = await PGlite.create();
  server = new PGLiteSocketServer({ db, host: '127.0.0.1', port: 0, maxConnections: 10 });
  await server.start();
}, 180_000);

afterAll(async () => {
  await server.stop();
  await db.close();
});

const url = () => `postgres://postgres@${server.getServerConn()}/postgres`;

describeQueries('on PGlite', url, WORLDS.few);
describePolicies('policies on PGlite', 'postgres', url, WORLDS.few);
describeDepth('depth on PGlite', 'postgres', url, 18);
describeTypeOrmFilters('TypeORM filters on PGlite', 'postgres', url, typeOrmKit);
