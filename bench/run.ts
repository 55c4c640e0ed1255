// `npm run bench` runs every suite; `npm run bench -- guards heap` runs some.
import { cpus } from 'node:os';

const SUITES = [
  'throughput',
  'guards',
  'decisions',
  'fields',
  'import',
  'startup',
  'graphql-startup',
  'heap',
  'types',
];

const wanted = process.argv.slice(2);
const unknown = wanted.find((name) => !SUITES.includes(name));
if (unknown) throw new Error(`No suite is named '${unknown}'. Known: ${SUITES.join(', ')}.`);

console.log(`Node ${process.version}, ${cpus().length} cores, ${cpus()[0]?.model}`);
for (const name of wanted.length > 0 ? wanted : SUITES) {
  const suite = (await import(`./${name}.js`)) as { run(): Promise<void> };
  await suite.run();
}
