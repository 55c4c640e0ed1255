import type { ContextOptions } from './graphql.call.js';
import type { SchemaGuard } from './schema-guard.js';
import type { Resolve, Schema } from './schema.js';

/** `AbstractGraphQLDriver`. */
export interface Driver {
  /** For Mercurius, the Fastify app. */
  readonly instance?: {
    readonly graphql?: { readonly schema: Schema; replaceSchema(schema: Schema): void };
    addHook(name: 'onReady', hook: (done: () => void) => void): unknown;
  };
  mergeDefaultOptions(options: ContextOptions, ...rest: unknown[]): unknown;
  subscriptionWithFilter(instance: unknown, filter: unknown, create: () => Resolve): Resolve;
  generateSchema(options: unknown): Promise<Schema | null> | Schema | null;
  start(options: { readonly plugins?: readonly unknown[] }): Promise<unknown>;
}

/** Runs a filtered subscription's guards at once. Mercurius would put them off until it asks for the first event. */
export function guardFilteredSubscriptions(driver: Driver): void {
  const withFilter = driver.subscriptionWithFilter.bind(driver);
  driver.subscriptionWithFilter =
    (instance, filter, create) =>
    async (...args) => {
      const events = await create()(...args);
      return withFilter(instance, filter, () => () => events)(...args);
    };
}

/** Guards the schema that Nest has built, and then the one that the driver and its plugins make of it. */
export function guardServedSchemas(driver: Driver, built: Schema, guard: SchemaGuard): void {
  guard.guard(built);
  const start = driver.start.bind(driver);
  driver.start = async (options) => {
    if (isYoga(driver)) {
      await start({ ...options, plugins: [...(options.plugins ?? []), makeYogaPlugin(guard)] });
      return;
    }
    await start(options);
    const { instance: fastify } = driver;
    const mercurius = fastify?.graphql;
    guard.guard(mercurius?.schema ?? built);
    if (!mercurius) return;
    const replace = mercurius.replaceSchema.bind(mercurius);
    mercurius.replaceSchema = (schema) => {
      guard.guard(schema);
      replace(schema);
    };
    // Plugins such as mercurius-cache wrap the resolvers this late.
    fastify.addHook('onReady', (done) => {
      guard.guard(mercurius.schema);
      done();
    });
  };
}

function isYoga(driver: Driver): boolean {
  return 'yoga' in driver || 'mergeConditionalSchema' in driver;
}

/** Guards the schema that is about to run. Yoga may make one for each request, and only its last plugin knows which. */
function makeYogaPlugin(guard: SchemaGuard): object {
  const seen = new WeakSet<Schema>();
  const check = ({ args: { schema } }: { args: { schema: Schema } }): void => {
    if (!seen.has(schema)) guard.guard(schema);
    seen.add(schema);
  };
  return { onExecute: check, onSubscribe: check };
}
