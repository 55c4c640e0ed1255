// Runs examples/<name>/main.ts: `npm run example -- <name>`.
// The package and that one example are compiled into a folder of their own, beside a copy of
// package.json. So 'nestjs-authz' resolves through its exports, and never to a stale dist/.
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import ts from 'typescript';

const root = fileURLToPath(new URL('..', import.meta.url));
const names = readdirSync(join(root, 'examples')).filter((name) =>
  existsSync(join(root, 'examples', name, 'main.ts')),
);
const name = process.argv[2] ?? 'blog';
if (!names.includes(name)) {
  console.error(`There is no example '${name}'. Known: ${names.join(', ')}.`);
  process.exit(1);
}

const cache = join(root, 'node_modules/.cache');
mkdirSync(cache, { recursive: true });
const out = mkdtempSync(join(cache, `example-${name}-`));
const clean = () => rmSync(out, { recursive: true, force: true });
process.once('exit', clean);
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => {
    clean();
    process.kill(process.pid, signal);
  });
}

function compile(from, to, { emitDecoratorMetadata }) {
  const compilerOptions = {
    target: 'ES2023',
    module: 'ESNext',
    experimentalDecorators: true,
    emitDecoratorMetadata,
  };
  cpSync(join(root, from), join(out, to), { recursive: true });
  for (const file of readdirSync(join(out, to), { recursive: true })) {
    if (!/(?<!\.d|\.spec)\.ts$/.test(file)) continue;
    const path = join(out, to, file);
    const { outputText } = ts.transpileModule(readFileSync(path, 'utf8'), { compilerOptions });
    writeFileSync(path.replace(/ts$/, 'js'), outputText);
  }
}

cpSync(join(root, 'package.json'), join(out, 'package.json'));
compile('src', 'dist/esm', { emitDecoratorMetadata: false });
compile(`examples/${name}`, `examples/${name}`, { emitDecoratorMetadata: true });
await import(pathToFileURL(join(out, 'examples', name, 'main.js')).href);
