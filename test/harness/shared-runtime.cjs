// Loads packages and `src/` once for each worker, and a spec and its helpers anew for each spec.
// Jest would load Nest again for every spec, which takes longer than most specs do.
// This reaches into Jest's runtime, so test/repository checks that it still works.
const { default: JestRuntime } = require('jest-runtime');
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { SourceTextModule } = require('node:vm');
const SharedEnvironment = require('./shared-environment.cjs');

/** Circus starts with this many event handlers, and adds more for each spec. */
const OWN_HANDLERS = 2;

class Runtime extends JestRuntime {
  /**
   * Lets CommonJS, such as nestjs-cls, require an ES module that has run, such as Nest 12.
   * So a spec loads such a package with `await import()`, after its own import of Nest.
   */
  requireModule(from, name, ...rest) {
    if (name?.startsWith('@nestjs/')) {
      const url = pathToFileURL(this._resolution.resolveCjs(from, name)).href;
      const module = this.registries.getActiveEsmRegistry().get(url);
      const hasRun = module instanceof SourceTextModule && module.status === 'evaluated';
      if (hasRun) return module.namespace;
    }
    return super.requireModule(from, name, ...rest);
  }
}

class SharedRuntime extends Runtime {
  constructor(config, environment, ...rest) {
    super(config, environment, ...rest);
    this.environment = environment;
    this.src = pathToFileURL(join(config.rootDir, 'src/')).href;
  }

  /** Jest calls this after each spec. */
  teardown() {
    this.restoreAllMocks();
    this.mockState.clear();
    this.forgetSpecModules();
    this.forgetTests();
    // Lets the next spec import.
    this.enterTestCode();
  }

  /** `src/` stays with Nest, since it patches Nest's classes. */
  forgetSpecModules() {
    const modules = this.registries.getActiveEsmRegistry();
    for (const [url, module] of modules) {
      const isKept = url.includes('/node_modules/') || url.startsWith(this.src);
      if (!isKept || module.status !== 'evaluated') modules.delete(url);
    }
    this.fileCache.clear();
  }

  forgetTests() {
    const { circusState, global } = this.environment;
    if (!circusState) return;
    const circus = this.requireInternalModule(require.resolve('jest-circus'));
    circus.resetState();
    Object.assign(circusState, circus.getState());
    global[Symbol.for('EVENT_HANDLERS')].length = OWN_HANDLERS;
  }

  setModuleMock(_from, name) {
    throw new Error(
      `An earlier spec may have loaded the real '${name}'. To mock it, start this spec with /** @jest-environment node */.`,
    );
  }
}

const byEnvironment = new Map();

/** Jest calls this with `new` for every spec. */
module.exports = function runtimeFor(config, environment, ...rest) {
  if (!(environment instanceof SharedEnvironment)) return new Runtime(config, environment, ...rest);
  if (!byEnvironment.has(environment))
    byEnvironment.set(environment, new SharedRuntime(config, environment, ...rest));
  return byEnvironment.get(environment);
};
