// A test runner for Stryker that keeps Nest loaded, and stops at a mutant's first failure.
import { commonTokens, declareClassPlugin, PluginKind } from '@stryker-mutator/api/plugin';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { forgetSrc, loadAnew } from './modules.js';
import { inRuns, likeliestFirst, thenAtHome } from './order.js';
import { couldNotice, outcomesOf, REACHED } from './outcomes.js';
import { clock, runSpec } from './spec.js';

/** How long to try tests from anywhere on one mutant. More can only raise the score. */
const BUDGET = Number(process.env.MUTATION_SECONDS ?? 4) * 1000;
/** Switches no mutant on, so that every kill is a false one. */
const IS_CONTROL = Boolean(process.env.MUTATION_CONTROL);
/** What the first run found, for the other workers. It is in Stryker's copy of the project. */
const TESTS = 'mutation-tests.json';

const stryker = (globalThis.__stryker__ ??= {});

class Hang extends Error {}

/** Gives up on `run` by a clock that other load on the machine does not move. */
function within(limit, run) {
  const start = clock();
  let timer;
  return new Promise((resolve, reject) => {
    timer = setInterval(() => clock() - start > limit && reject(new Hang('No answer')), 100);
    run().then(resolve, reject);
  }).finally(() => clearInterval(timer));
}

class Runner {
  static inject = [commonTokens.options, commonTokens.logger];
  kills = [];
  loaded = new Set();

  constructor(options, log) {
    this.specs = new RegExp(options.specs);
    this.log = log;
    process.env.NODE_ENV = 'test';
    // Such an error may come from the last mutant's leftovers, so it never counts as a kill.
    process.on('uncaughtException', () => {});
    process.removeAllListeners('unhandledRejection').on('unhandledRejection', () => {});
  }

  capabilities() {
    return { reloadEnvironment: true };
  }

  /** Stryker is told of whole specs, since its reports list every test for every mutant. */
  async dryRun() {
    const files = readdirSync('test', { recursive: true })
      .map((name) => `test/${name.replaceAll('\\', '/')}`)
      .filter((file) => file.endsWith('.spec.ts') && this.specs.test(file));
    const [all, results, perTest] = [[], [], {}];
    for (const file of files.sort()) {
      const start = clock();
      const { tests, hits } = await this.measure(file);
      all.push(...tests);
      perTest[file] = hits;
      results.push({ id: file, name: file, status: 0, timeSpentMs: clock() - start });
      this.log.debug(`${file}: ${tests.length} tests in ${Math.round(clock() - start)} ms`);
    }
    writeFileSync(TESTS, JSON.stringify({ all, atLoad: await this.reachedAtLoad() }));
    return { status: 'complete', tests: results, mutantCoverage: { static: {}, perTest } };
  }

  async reachedAtLoad() {
    forgetSrc();
    const coverage = { static: {}, perTest: {} };
    Object.assign(stryker, { mutantCoverage: coverage, currentTestId: undefined });
    await loadAnew('src/index.ts', {});
    return Object.keys(coverage.static);
  }

  /** What each test of a spec costs and reaches. What its imports and its suites' hooks reach counts too. */
  async measure(file) {
    await this.warmUp(file);
    const [steps, hits] = [[], {}];
    const step = async (owner, run) => {
      const [start, record] = [clock(), { owner }];
      stryker.currentTestId = steps.push(record);
      record.outcomes = await outcomesOf(() =>
        within(30_000, run).catch((error) => {
          record.hasFailed = true;
          this.log.warn(`Left out, as it fails with no mutant: ${owner.name}: ${error?.message}`);
        }),
      );
      record.cost = clock() - start;
    };
    forgetSrc();
    stryker.mutantCoverage = { static: {}, perTest: {} };
    await runSpec(file, () => true, step);
    steps.forEach((record, index) => {
      const counts = stryker.mutantCoverage.perTest[index + 1] ?? {};
      for (const [id, count] of Object.entries(counts)) {
        hits[id] = (hits[id] ?? 0) + count;
        record.outcomes.push([id, REACHED]);
      }
    });
    const tests = steps[0].owner.tests.flatMap((number) => {
      const needed = steps.filter(({ owner }) => owner.tests.includes(number));
      if (needed.some((record) => record.hasFailed)) return [];
      const sum = (costOf) => needed.reduce((total, record) => total + costOf(record), 0);
      const alone = sum((record) => record.cost);
      const own = sum((record) => (record.owner.run ? record.cost : 0));
      // Tests that run together share the cost of loading and of their suite's hooks.
      const cost = own + (alone - own) / 4;
      const reaches = [];
      for (const { outcomes } of needed) for (const [id, bits] of outcomes) reaches[id] |= bits;
      return { file, number, own, cost, alone, reaches: Buffer.from(reaches).toString('base64') };
    });
    return { tests, hits };
  }

  /** Compiles a spec and imports its packages, outside every time limit. */
  async warmUp(file) {
    if (!this.loaded.has(file))
      await runSpec(
        file,
        () => false,
        (_owner, run) => run(),
      );
    this.loaded.add(file);
  }

  async mutantRun({ activeMutant, sandboxFileName, hitLimit }) {
    this.found ??= readFound();
    const mutant = Number(activeMutant.id);
    const folder = relative('src', dirname(sandboxFileName)).replaceAll('\\', '/');
    const isAtLoad = this.found.atLoad.includes(activeMutant.id);
    const run = async (tests, id) => {
      if (isAtLoad) forgetSrc();
      const failure = await runTests(tests, id, hitLimit);
      if (isAtLoad || (failure && id === undefined)) forgetSrc();
      return failure;
    };
    const candidates = this.found.tests.filter((test) =>
      couldNotice(test.reaches[mutant], activeMutant.replacement),
    );
    const id = IS_CONTROL ? 'none' : activeMutant.id;
    let [spent, nrOfTests] = [0, 0];
    const likely = inRuns(likeliestFirst(candidates, mutant, folder, this.kills), candidates);
    for (const tests of thenAtHome(likely, () => spent > BUDGET, candidates, folder)) {
      const { file } = tests[0];
      await this.warmUp(file);
      const start = clock();
      const failure = await run(tests, id);
      const isLoop = stryker.hitCount > hitLimit;
      spent += clock() - start;
      nrOfTests += tests.length;
      if (!failure) continue;

      // A failure counts only if the same tests pass with the mutant off.
      const upToIt = tests.filter((test) => !(test.number > failure.number));
      let control = await run(upToIt);
      if (control) {
        // A mutant may have spoilt what a module keeps, so both run again on a source of their own.
        if (!(await run(upToIt, id))) continue;
        forgetSrc();
        control = await run(upToIt);
      }
      if (control) {
        // Stryker answers an error with a new process, and tries the mutant again.
        if (await run(this.found.tests.filter((test) => test.file === file)))
          throw new Error(`Something was left behind that breaks ${control.name}`);
        this.log.warn(`Left out, as it needs the tests before it: ${control.name}`);
        this.found.tests = this.found.tests.filter(
          (test) => test.file !== file || test.number !== control.number,
        );
        continue;
      }
      const test = tests.find(({ number }) => number === failure.number) ?? tests[0];
      const message = `${failure.name}: ${failure.error?.message}`.slice(0, 500);
      if (isLoop || failure.error instanceof Hang) return { status: 'timeout', reason: message };
      this.kills.push({ mutant, test });
      return { status: 'killed', failureMessage: message, killedBy: [file], nrOfTests };
    }
    return { status: 'survived', nrOfTests };
  }
}

function readFound() {
  const { all, atLoad } = JSON.parse(readFileSync(TESTS, 'utf8'));
  const tests = all.map((test) => ({ ...test, reaches: Buffer.from(test.reaches, 'base64') }));
  return { tests, atLoad };
}

async function runTests(tests, activeMutant, hitLimit) {
  const numbers = new Set(tests.map((test) => test.number));
  const limit = 2000 + 3 * Math.max(...tests.map((test) => test.alone));
  Object.assign(stryker, { activeMutant, hitLimit, hitCount: 0 });
  const step = (_owner, run) => within(limit, run);
  const failure = await runSpec(tests[0].file, (number) => numbers.has(number), step);
  stryker.activeMutant = undefined;
  return failure;
}

export const strykerPlugins = [declareClassPlugin(PluginKind.TestRunner, 'specs', Runner)];
export const strykerValidationSchema = { properties: { specs: { type: 'string' } } };
