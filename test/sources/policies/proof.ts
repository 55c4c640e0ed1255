import fc from 'fast-check';
import { can } from 'nestjs-authz';
import { toMongoose } from 'nestjs-authz/mongoose';
import { SEED } from '../worlds.js';
import { appFor, type Members } from './app.js';
import type { Backend } from './backends/backend.js';
import { docsOf, embed, type Mongo } from './backends/mongoose.js';
import { allows } from './naive.js';
import type { Tables } from './tables.js';
import { DOC_IDS, grantsOf, objectsOf, type Row, type World, worlds } from './world.js';

const idsOf = (docs: { id: number }[]) => docs.map(({ id }) => id).sort();

async function those(docs: Row[], test: (doc: Row) => Promise<boolean>) {
  const passed = [];
  for (const doc of docs) if (await test(doc)) passed.push(doc);
  return idsOf(passed);
}

/** The kinds of rule and the operators that an action uses. */
function traitsOf(part: unknown): string[] {
  if (part === null) return ['null'];
  if (typeof part !== 'object') return [];
  return Object.entries(part).flatMap(([key, inner]) => [key, ...traitsOf(inner)]);
}

const readsItself = (filter: object) =>
  traitsOf(filter).some((key) => /^(parent|children)$/.test(key));

/** Objects in memory are asked about beside Mongoose, which has no source, and not again for each database. */
type Subject = { mongo: Mongo } | { tables: Tables; backends: Backend[] };

/** Every way to ask must pick the docs that the naive model picks. */
export async function provePolicies(subject: Subject, runs: number): Promise<void> {
  const tally: Record<string, number> = {};
  const note = (trait: string) => (tally[trait] = (tally[trait] ?? 0) + 1);
  const sql = 'tables' in subject ? subject : undefined;
  const mongo = 'mongo' in subject ? { ...subject.mongo, Docs: docsOf(subject.mongo) } : undefined;
  const dialect = sql?.tables.connection.dialect;
  let turn = 0;

  async function prove(world: World) {
    let field = 0;
    const whole = objectsOf(world);
    const partial = objectsOf(world, () => world.loaded[field++ % world.loaded.length]!);
    const documents = partial.map((doc) => embed(doc, 3));
    await sql?.tables.fill(world.rows);
    await mongo?.fill(mongo.Docs, documents);
    const sets: Record<string, Members> = {};
    if (mongo) sets.memory = () => ({ load: (id: string) => partial[Number(id) - 1] });
    for (const { name, source } of sql?.backends ?? [])
      sets[name] = (on) => ({ source: () => source(on) });
    const { service, signIn, close } = await appFor(world, sets);

    for (const caller of world.callers) {
      const { principal, passes, whereAt } = await signIn(caller);
      // With no principal, a service does not know the call's tenant either.
      const inService = principal ? caller : { claims: undefined, tenant: undefined };

      for (const [action, rule] of Object.entries(world.policies.doc)) {
        const picks = (docs: Row[], who = caller) =>
          idsOf(docs.filter((doc) => allows(world, who, action, doc)));
        const agree = (way: string, got: number[], expected: number[]) => {
          const about = `${way}, ${action}, ${JSON.stringify(caller)}`;
          expect(`${about}: [${got}]`).toBe(`${about}: [${expected}]`);
        };
        /** `truth` is what can be known: all of a row where there is a source, and else what was loaded. */
        const askEach = async (name: string, truth: Row[]) => {
          const allowed = can(`${name}-doc`, action);
          const guard = await those(partial, ({ id }) => passes(`${name}/${action}/${id}`));
          agree(`${name}: guard`, guard, picks(truth));
          const each = await those(partial, (doc) => service.can(principal, allowed, doc));
          agree(`${name}: can`, each, picks(truth, inService));
        };
        const filter = async (name: string, docs: Row[], truth: Row[]) => {
          const kept = await service.filter(principal, can(`${name}-doc`, action), docs);
          agree(`${name}: filter`, idsOf(kept), picks(truth, inService));
        };

        if (mongo) {
          await askEach('memory', partial);
          await filter('memory', partial, partial);
          await filter('memory', whole, whole);
          const condition = (await whereAt(`memory/${action}`))?.condition ?? { kind: 'none' };
          for (const found of await mongo.find(mongo.Docs, toMongoose(condition, mongo.Docs)))
            agree('mongoose', idsOf(found), picks(documents));
        }

        if (sql) {
          const { tables, backends } = sql;
          // A request for each doc is the slow part, so the ORMs take turns at it.
          const chosen = backends[++turn % backends.length]!;
          await askEach(chosen.name, whole);
          for (const backend of backends) {
            const { name } = backend;
            await filter(name, partial, whole);
            const where = await whereAt(`${name}/${action}`);
            for (const found of where ? await backend.find(where()) : [[]])
              agree(`${name}: query`, idsOf(found), picks(whole));
            if (!where || backend !== chosen) continue;
            // There Prisma writes SQL that does not run for an update that reads its own table.
            if (name === 'prisma' && dialect === 'mysql' && readsItself(where())) continue;
            await backend.mark(where(), turn);
            const marked = await tables.run(`select id from docs where mark = ${turn}`);
            agree(`${name}: update`, idsOf(marked), picks(whole));
          }
        }

        const { length } = picks(whole);
        if (length % DOC_IDS.length === 0) continue;
        new Set(traitsOf(rule)).forEach(note);
        const isMember =
          caller.claims && caller.tenant && grantsOf(caller.claims.sub, caller.tenant);
        note(isMember ? 'member' : caller.claims ? 'no member' : 'anonymous');
        if (picks(partial).length < length) note('unloaded');
      }
    }
    await close();
  }

  const arbitrary = worlds(dialect !== 'sqlite');
  await fc.assert(fc.asyncProperty(arbitrary, prove), {
    seed: SEED,
    numRuns: runs,
    endOnFailure: true,
    unbiased: true,
  });

  // Agreement is cheap where nothing or everything passes: each trait must have split the rows.
  if (process.env.PROOF_WORLDS) console.info(tally);
  const traits = ['not', 'some', 'through', 'depth', 'anyone', 'platform', 'due', 'null', 'in'];
  const callers = ['member', 'no member', 'anonymous', 'unloaded'];
  expect([...traits, ...callers].filter((one) => (tally[one] ?? 0) < runs / 10)).toEqual([]);
}
