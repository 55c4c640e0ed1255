// Which tests to try on a mutant first. Stryker numbers mutants in the order of the source.

/** How many mutants on either side count as the code around one. */
const AROUND = 30;
const RIDER_MS = 4;
const SLOW_MS = 1500;

const homeOf = (folder) => `test/${folder === 'core/rules' ? 'core/policies' : folder}/`;

/**
 * The tests that reach a mutant, likeliest killer first. Those that killed its neighbours lead. Each
 * next one is that which does the most, for its cost, that few tests do and none has done yet.
 */
export function* likeliestFirst(tests, mutant, folder, kills) {
  const near = kills.filter((kill) => Math.abs(kill.mutant - mutant) < AROUND * 3);
  const proven = near.map((kill) => kill.test).filter((test) => tests.includes(test));
  const latest = [...new Set(proven.reverse())].slice(0, 4);
  yield* latest;

  const home = homeOf(folder);
  const killing = new Set(near.map((kill) => kill.test.file));
  const traits = new Map();
  const traitOf = (key, weight) => {
    if (!traits.has(key)) traits.set(key, { weight, tests: 0, tried: 0 });
    traits.get(key).tests++;
    return traits.get(key);
  };
  const left = tests
    .filter((test) => !latest.includes(test))
    .map((test) => {
      const own = [];
      for (let id = mutant - AROUND; id <= mutant + AROUND; id++) {
        const outcomes = test.reaches[id];
        if (outcomes) own.push(traitOf(id * 16 + outcomes, 1 / (4 + Math.abs(id - mutant))));
      }
      const distance = (test.file.startsWith(home) ? 1 : 3) * (killing.has(test.file) ? 1 : 1.5);
      return { test, own, spec: traitOf(test.file), price: distance * Math.sqrt(test.cost + 5) };
    });
  const worthOf = ({ own, spec, price }) => {
    let sum = 0;
    for (const { weight, tests, tried } of own) sum += weight / Math.sqrt(tests) / (1 + tried) ** 2;
    return sum / price / Math.sqrt(1 + spec.tried / 4);
  };
  while (left.length > 0) {
    const worths = left.map(worthOf);
    const [best] = left.splice(worths.indexOf(Math.max(...worths)), 1);
    for (const trait of [best.spec, ...best.own]) trait.tried++;
    yield best.test;
  }
}

/**
 * The tests as runs of one spec each, in rounds that grow, since every run has to load its spec.
 * After the first round, a run takes along those of `all` that cost next to nothing once it is loaded.
 */
export function* inRuns(ordered, all) {
  const done = new Set();
  let [round, size] = [[], 1];
  function* flush() {
    for (const file of new Set(round.map((test) => test.file))) {
      const riders = all.filter(
        (test) => size > 1 && test.file === file && test.own < RIDER_MS && !done.has(test),
      );
      const run = new Set([...round.filter((test) => test.file === file), ...riders.slice(0, 50)]);
      for (const test of run) done.add(test);
      yield [...run];
    }
    [round, size] = [[], Math.min(size * 3, 27)];
  }
  for (const test of ordered) if (!done.has(test) && round.push(test) === size) yield* flush();
  yield* flush();
}

/**
 * The runs until time is up, and then what is left of the tests in the mutant's own folder. Where
 * thousands of tests reach a line, the one that was written for it may be far down the order.
 */
export function* thenAtHome(runs, isTimeUp, all, folder) {
  const left = new Set(
    all.filter(({ file, own }) => file.startsWith(homeOf(folder)) && own < SLOW_MS),
  );
  for (const run of runs) {
    if (isTimeUp()) break;
    for (const test of run) left.delete(test);
    yield run;
  }
  for (const file of new Set(Array.from(left, (test) => test.file)))
    yield [...left].filter((test) => test.file === file);
}
