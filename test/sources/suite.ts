import { fieldsOnSources } from '../core/fields/on-sources.js';
import { writesOnSources } from '../core/fields/writes-on-sources.js';
import { cases } from './cases.js';
import { type Database, openDatabase } from './database.js';
import { depthCases } from './depth-cases.js';
import { mismatchCases } from './mismatch-cases.js';
import { operatorCases } from './operator-cases.js';
import { proof } from './proof.js';
import { questionCases } from './question-cases.js';
import { sourceCases } from './source-cases.js';
import { storedCases } from './stored-cases.js';
import { storedWriteCases } from './stored-write-cases.js';
import { typeOrmCases } from './typeorm-cases.js';
import { typeOrmStoredCases } from './typeorm-stored-cases.js';

/** Every test of `where` that needs a PostgreSQL, against the one at `url`. */
export function describeQueries(name: string, url: () => string, runs: number): void {
  describe(name, () => {
    let database: Database;
    beforeAll(async () => {
      database = await openDatabase(url());
    }, 180_000);
    afterAll(() => database.close());

    for (const tests of [
      cases,
      operatorCases,
      sourceCases,
      mismatchCases,
      storedCases,
      questionCases,
      storedWriteCases,
      typeOrmCases,
      typeOrmStoredCases,
      depthCases,
      fieldsOnSources,
      writesOnSources,
    ])
      tests(() => database);
    proof(() => database, runs);
  });
}
