import { fileURLToPath } from 'node:url';
import { answersOnSource } from '../../mistakes/answers/on-sources.js';
import type { Backend, Dialect } from './backends/backend.js';
import { openBackends } from './backends/index.js';
import { parentsOnDatabase } from './parents.js';
import { provePolicies } from './proof.js';
import { proveQuestions, questionsOnDatabase } from './questions.js';
import { sourceOnDatabase } from './source-on-database.js';
import { proveStoredRows } from './stored-proof.js';
import { openTables, type Tables } from './tables.js';

const here = fileURLToPath(new URL('.', import.meta.url));

/** The tests that every ORM must pass on every database. */
export function describePolicies(
  name: string,
  dialect: Dialect,
  address: () => string,
  runs: number,
  open = (tables: Tables) => openBackends(tables.connection, here),
): void {
  describe(name, () => {
    let tables: Tables;
    let backends: Backend[] = [];
    beforeAll(async () => {
      tables = await openTables(dialect, address());
      backends = await open(tables);
    }, 180_000);
    afterAll(async () => {
      for (const backend of backends) await backend.close();
      await tables.close();
    });

    it(
      'guard, can, filter and every ORM pick the rows that a naive model picks, for random policies',
      () => provePolicies({ tables, backends }, runs),
      1_800_000,
    );

    it(
      'every source answers as plain SQL does, however an object was loaded',
      () => proveStoredRows(tables, backends, runs),
      1_800_000,
    );

    it(
      'explain, whoCan and filterPrincipals agree with can, on every source',
      () => proveQuestions(tables, backends, runs),
      1_800_000,
    );

    describe.each(['drizzle', 'typeorm', 'prisma', 'kysely'])('the source of %s', (orm) => {
      sourceOnDatabase(() => [tables, backends.find((one) => one.name === orm)!]);
      answersOnSource(() => [tables, backends.find((one) => one.name === orm)!]);
      questionsOnDatabase(() => [tables, backends.find((one) => one.name === orm)!]);
      parentsOnDatabase(() => [tables, backends.find((one) => one.name === orm)!]);
    });
  });
}
