import { PrismaPg } from '@prisma/adapter-pg';
import type { Condition } from 'nestjs-authz';
import { prismaSource, toPrisma } from 'nestjs-authz/prisma';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { generateClient } from './prisma-client.js';
import type { Query, Store } from './store.js';

const here = fileURLToPath(new URL('.', import.meta.url));

export async function prismaStore(
  connectionString: string,
  schema: string,
): Promise<Store & { client: any }> {
  const PrismaClient = await generateClient(
    here,
    readFileSync(join(here, 'schema.prisma'), 'utf8'),
  );
  const statements: Store['statements'] = [];
  const client = new PrismaClient({
    adapter: new PrismaPg({ connectionString, max: 1 }, { schema }),
    log: [{ emit: 'event', level: 'query' }],
  });
  client.$on('query', ({ query, params }: { query: string; params: string }) =>
    statements.push({ text: query, values: JSON.parse(params) }),
  );
  const where = (condition: Condition, own?: Query['own']) =>
    own ? { AND: [toPrisma(condition, client.doc), own] } : toPrisma(condition, client.doc);
  const orderBy = { id: 'asc' };
  return {
    client,
    statements,
    load: async (condition, { own, skip, take } = {}) =>
      client.doc.findMany({
        where: where(condition, own),
        include: {
          author: { include: { manager: true } },
          parent: { include: { author: true } },
          children: true,
          members: { include: { user: true } },
        },
        orderBy,
        skip,
        take,
      }),
    async ids(condition) {
      const rows = await client.doc.findMany({ where: where(condition), orderBy });
      return rows.map(({ id }: { id: number }) => id);
    },
    count: async (condition, own) => client.doc.count({ where: where(condition, own) }),
    publish: async (condition) =>
      (await client.doc.updateMany({ where: where(condition), data: { published: true } })).count,
    remove: async (condition) => (await client.doc.deleteMany({ where: where(condition) })).count,
    source: (table, key) =>
      prismaSource<any>(table === 'docs' ? client.doc : client.member, { key }),
    ownFilters: {
      none: undefined,
      undefined: { orgId: undefined, AND: undefined },
      'an empty AND': { AND: [] },
      'an AND that is no list': { AND: { id: { gt: 0 } } },
      or: { OR: [{ id: 1 }, { id: 7 }] },
      'no rows': { OR: [] },
      "no rows of the tenant's": { orgId: 2 },
    },
    async run(where, action) {
      if (action === 'count') return client.doc.count({ where });
      const data = action === 'update' ? { data: { published: true } } : {};
      return (await client.doc[`${action}Many`]({ where, ...data })).count;
    },
    page: (where, skip, take) => client.doc.findMany({ where, orderBy, skip, take }),
    close: () => client.$disconnect(),
  };
}
