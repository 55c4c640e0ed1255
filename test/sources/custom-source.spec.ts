// The sample of docs/recipes/custom-sources.md, held to the same answers as the built-in sources.
import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import { load } from '../docs/execute.js';
import { blocksIn } from '../docs/pages.js';
import { proveStoredRows, type StoredBackend } from './policies/stored-proof.js';
import { openTables } from './policies/tables.js';
import { WORLDS } from './worlds.js';

async function sampleBackend(): Promise<StoredBackend> {
  const { memorySource } = await (await load(blocksIn('docs/recipes/custom-sources.md')[0]!))();
  const shared = ['id', 'orgId', 'label', 'locked', 'parentId'];
  const table = (...columns: string[]): any => ({ rows: [], columns, relations: {} });
  const tables = {
    doc: table(...shared, 'folderId', 'authorId', 'mark'),
    folder: table(...shared, 'deletedAt'),
    member: table('docId', 'userId', 'role', 'deletedAt'),
  };
  const { doc, folder, member } = tables;
  for (const to of [doc, folder]) {
    to.relations.parent = { to, own: 'parentId', related: 'id' };
    to.relations.children = { to, own: 'id', related: 'parentId', isList: true };
  }
  doc.relations.folder = { to: folder, own: 'folderId', related: 'id' };
  doc.relations.members = { to: member, own: 'id', related: 'docId', isList: true };
  return {
    name: 'sample',
    source: (name) => memorySource(tables[name]),
    find: async (filter) => [doc.rows.filter(filter)],
    async fill(rows) {
      [doc.rows, folder.rows, member.rows] = [rows.docs, rows.folders, rows.members];
    },
  };
}

it('answers as plain SQL does, however an object was loaded', async () => {
  const db = await PGlite.create();
  const server = new PGLiteSocketServer({ db, host: '127.0.0.1', port: 0 });
  await server.start();
  const tables = await openTables(
    'postgres',
    `postgres://postgres@${server.getServerConn()}/postgres`,
  );
  try {
    // With no ORM in the way, a world is cheap.
    await proveStoredRows(tables, [await sampleBackend()], WORLDS.many);
  } finally {
    await tables.close();
    await server.stop();
    await db.close();
  }
}, 300_000);
