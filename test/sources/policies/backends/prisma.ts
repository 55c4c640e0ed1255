import { prismaSource } from 'nestjs-authz/prisma';
import { generateClient, prismaVersion } from '../../stores/prisma-client.js';
import type { Backend, Connection, Dialect } from './backend.js';

const shared = (name: string) => `
  id       Int @id
  orgId    Int?
  label    String?
  locked   Boolean?
  parentId Int?
  parent   ${name}? @relation("tree", fields: [parentId], references: [id])
  children ${name}[] @relation("tree")`;

const DUE = { postgres: '@db.Timestamptz', mysql: '@db.DateTime(6)', sqlite: '@map("dueIso")' };

const schemaFor = (dialect: Dialect, isVersion6: boolean) => `
generator client {
  provider            = "prisma-client"
  output              = "./client"
  moduleFormat        = "esm"
  importFileExtension = "js"
  engineType          = "client"
}
datasource db {
  provider = "${dialect === 'postgres' ? 'postgresql' : dialect}"
  ${isVersion6 ? 'url = env("DATABASE_URL")' : ''}
}
model Folder {${shared('Folder')}
  deletedAt String?
  docs Doc[]
  @@map("folders")
}
model Doc {${shared('Doc')}
  folderId Int?
  authorId Int?
  level    Int?
  mark     Int?
  big      BigInt?
  score    Float?
  due      DateTime? ${DUE[dialect]}
  folder   Folder? @relation(fields: [folderId], references: [id])
  members  Member[]
  @@map("docs")
}
model Member {
  docId  Int
  userId Int
  role   String?
  deletedAt String?
  doc    Doc @relation(fields: [docId], references: [id])
  @@id([docId, userId])
  @@map("members")
}`;

export const ADAPTERS = {
  async postgres({ url, schema }: Connection) {
    const { PrismaPg } = await import('@prisma/adapter-pg');
    return new PrismaPg({ connectionString: url, max: 1 }, { schema });
  },
  async mysql({ url }: Connection) {
    const { PrismaMariaDb } = await import('@prisma/adapter-mariadb');
    const { hostname: host, port, username: user, password, pathname } = new URL(url);
    const database = pathname.slice(1);
    return new PrismaMariaDb({ host, port: Number(port || 3306), user, password, database });
  },
  async sqlite({ url, requireDriver }: Connection, major: number) {
    const name = major === 6 ? '@prisma/adapter-better-sqlite3' : 'prisma-7-sqlite';
    const exported = requireDriver!(name);
    return new (exported.PrismaBetterSqlite3 ?? exported.PrismaBetterSQLite3)({ url });
  },
};

export async function prismaBackend(connection: Connection, home: string): Promise<Backend> {
  const { dialect } = connection;
  const major = parseInt(prismaVersion(home));
  const Client = await generateClient(home, schemaFor(dialect, major === 6));
  const client = new Client({ adapter: await ADAPTERS[dialect](connection, major) });
  return {
    name: 'prisma',
    source: (name, key, more) =>
      prismaSource<any>(client[name], { key, binaryCollation: true, ...more }),
    ways: {
      included: () =>
        client.doc.findMany({ include: { members: true, children: true, folder: true } }),
      'filtered relations': () =>
        client.doc.findMany({
          include: { members: { where: { role: 'owner' } }, folder: { where: { locked: true } } },
        }),
      'some columns': () =>
        client.doc.findMany({
          select: {
            ...{ id: true, mark: true, folderId: true },
            members: { select: { userId: true, role: true } },
            folder: { select: { locked: true, label: true } },
          },
        }),
    },
    find: async (where) => [await client.doc.findMany({ where })],
    mark: (where, mark) => client.doc.updateMany({ where, data: { mark } }),
    close: () => client.$disconnect(),
  };
}
