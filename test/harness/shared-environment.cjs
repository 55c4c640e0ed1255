// One global object for all the specs of a worker, so that what they load can stay loaded.
// shared-runtime.cjs says what stays. A spec that starts with the docblock
// `@jest-environment node` gets a global object and modules of its own.
const { TestEnvironment } = require('jest-environment-node');
const { runInContext } = require('node:vm');

/** Jest's global object is a proxy, which is slow to read. A constant of the same name is found first. */
const BUILT_INS = `Array Boolean Error Function JSON Map Math Number Object Promise Reflect RegExp
  Set String Symbol TypeError WeakMap WeakSet`.split(/\s+/);

const byProject = new Map();

module.exports = class SharedEnvironment extends TestEnvironment {
  /** Jest asks for a new one for every spec, and gets the first again. */
  constructor(config, context) {
    const { id } = config.projectConfig;
    if (byProject.has(id)) return byProject.get(id);
    super(config, context);
    byProject.set(id, this);
    this.variables = { ...this.global.process.env };
    runInContext(`const { ${BUILT_INS.join()} } = globalThis;`, this.context);
  }

  handleTestEvent(_event, state) {
    this.circusState = state;
  }

  /** Takes back what a spec may have left in the global object. */
  async teardown() {
    const { global } = this;
    this.fakeTimersModern.useRealTimers();
    delete global[Symbol.for('TEST_TIMEOUT_SYMBOL')];
    for (const name of Object.keys(global.process.env)) delete global.process.env[name];
    Object.assign(global.process.env, this.variables);
    // @nestjs/graphql would put the types of every earlier spec into the next schema.
    global.GqlTypeMetadataStorage?.clear();
    global.GqlLazyMetadataStorageHost?.lazyMetadataByTarget.clear();
  }
};
