import type { Backend, Connection } from './backend.js';
import { drizzleBackend } from './drizzle.js';
import { kyselyBackend } from './kysely.js';
import { prismaBackend } from './prisma.js';
import { typeOrmBackend } from './typeorm.js';

export { drizzleBackend, typeOrmBackend };
export { typeOrmKit } from './typeorm.js';

/** @param home A folder from which the ORMs' packages are found. */
export async function openBackends(connection: Connection, home: string): Promise<Backend[]> {
  return [
    await drizzleBackend(connection),
    await typeOrmBackend(connection),
    await prismaBackend(connection, home),
    await kyselyBackend(connection),
  ];
}
