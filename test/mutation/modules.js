// Loads packages once, `src/` when asked to, and a spec anew for every run. Loading Nest is what takes time.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { runInThisContext } from 'node:vm';
import { sources } from '../../scripts/jest-settings.cjs';
import { notingOutcomes } from './outcomes.js';

const CACHE = fileURLToPath(new URL('../../node_modules/.cache/mutation', import.meta.url));
const require = createRequire(import.meta.url);
const settings = [require('typescript/package.json').version, compiled, notingOutcomes].join();

const functions = new Map();
const dependencies = new Map();
/** The prototypes of Nest's classes as they were loaded, since `src/` hooks into some. */
const prototypes = new Map();
let srcFiles = new Map();

/** Runs a file and the test files that it imports. `given` has the modules that take the place of packages. */
export function loadAnew(file, given) {
  forgetClasses();
  const testFiles = new Map();
  async function load(name, from) {
    const path = ownFile(name, from);
    if (!path) return given[name] ?? dependency(name);
    const loaded = path.startsWith(resolve('src')) ? srcFiles : testFiles;
    if (!loaded.has(path)) {
      loaded.set(path, {});
      const meta = { url: pathToFileURL(path).href };
      await functionOf(path)(loaded.get(path), (other) => load(other, dirname(path)), meta);
    }
    return loaded.get(path);
  }
  return load(`./${file}`, '.');
}

/** Makes the next spec load `src/` again too. */
export function forgetSrc() {
  srcFiles = new Map();
  for (const [prototype, members] of prototypes) Object.defineProperties(prototype, members);
  delete globalThis[Symbol.for('nestjs-authz:copies')];
}

/** Packages keep the classes of a spec, and with them its apps. The next run would clash with those, or crawl. */
function forgetClasses() {
  dependencies.get('@nestjs/testing')?.Test.metadataScanner.cachedScannedPrototypes.clear();
  dependencies.get('mongoose')?.default.deleteModel(/./);
  require('class-transformer/cjs/storage.js').defaultMetadataStorage.clear();
  globalThis.classValidatorMetadataStorage?.validationMetadatas.clear();
  globalThis.classValidatorMetadataStorage?.constraintMetadatas.clear();
  globalThis.GqlTypeMetadataStorage?.clear();
  globalThis.GqlLazyMetadataStorageHost?.lazyMetadataByTarget.clear();
}

function ownFile(name, from) {
  if (name.startsWith('.')) return resolve(from, name.replace(/\.js$/, '.ts'));
  const [pattern, path] = Object.entries(sources).find(([one]) => name.match(one)) ?? [];
  return path && resolve(name.replace(new RegExp(pattern), path).replace('<rootDir>', '.'));
}

async function dependency(name) {
  if (!dependencies.has(name)) {
    const exported = { ...(await import(name)), __esModule: true };
    dependencies.set(name, exported);
    for (const value of name.startsWith('@nestjs/') ? Object.values(exported) : []) {
      if (value?.prototype && !prototypes.has(value.prototype))
        prototypes.set(value.prototype, Object.getOwnPropertyDescriptors(value.prototype));
    }
  }
  return dependencies.get(name);
}

function functionOf(filename) {
  if (!functions.has(filename)) {
    const code = `(async function (exports, __load, __meta) {${compiled(filename)}\n})`;
    functions.set(filename, runInThisContext(code, { filename }));
  }
  return functions.get(filename);
}

/** CommonJS in which every `require()` that TypeScript wrote is awaited. */
function compiled(fileName) {
  const source = readFileSync(fileName, 'utf8');
  const cached = `${CACHE}/${createHash('sha1').update(settings).update(source).digest('hex')}`;
  if (!existsSync(cached)) {
    const compilerOptions = {
      target: 'ES2023',
      module: 'CommonJS',
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
    };
    const ts = require('typescript');
    const transformers = { before: [notingOutcomes(ts)] };
    const code = ts
      .transpileModule(source, { fileName, compilerOptions, transformers })
      .outputText.replaceAll('=> __importStar(require(', '=> (__load(')
      .replace(/\brequire\(("[^"]+")\)/g, '(await __load($1))')
      .replaceAll('import.meta', '__meta');
    // In two steps, so that another worker never reads half a file.
    mkdirSync(CACHE, { recursive: true });
    writeFileSync(`${cached}.${process.pid}`, code);
    renameSync(`${cached}.${process.pid}`, cached);
  }
  return readFileSync(cached, 'utf8');
}
