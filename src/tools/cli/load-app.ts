import { type InjectionToken, Module, type NestInterceptor, type Type } from '@nestjs/common';
import {
  APP_INTERCEPTOR,
  ApplicationConfig,
  GraphInspector,
  MetadataScanner,
  ModulesContainer,
  NestContainer,
  NestFactory,
  RouterModule,
  type Routes,
} from '@nestjs/core';
import { existsSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { AuthzConfigurationError, listKnown } from '../../core/errors/configuration.js';
import { resourceRulesIn } from '../../core/rules/rule.js';
import { DependenciesScanner, ROUTES } from '../../nest/internals/cli-imports.js';
import type { InstanceWrapper } from '../../nest/internals/deep-imports.js';
import { MODULE_KEYS } from '../../nest/internals/keys.js';
import { AUTHZ_OPTIONS } from '../../nest/options.js';
import { discoverResolvers } from '../../nest/resources/discover-resolvers.js';
import { servesFieldsWithoutMethod } from '../../transports/graphql/graphql.enforcement.js';
import { listPolicyResources } from '../report/policies.js';
import { REPORT_SOURCE, type ReportSource } from '../report/source.js';
import { UsageError } from './outcome.js';

export interface LoadedApp {
  readonly source: ReportSource;
  /** False where the options come from a factory that has not run. The source then has none. */
  readonly hasOptions: boolean;
  /** True where the app serves GraphQL fields that only its built schema has, and the source lacks. */
  readonly lacksFields?: boolean;
  close?(): Promise<void>;
}

type Configure = (config: ApplicationConfig) => void;

@Module({})
class Command {}

/** Starts the providers, with their hooks and the start-up checks. It opens no port of its own. */
export async function bootApp(root: Type, configure: Configure): Promise<LoadedApp> {
  requireOptionsProvider(await scan(root));
  // Before the checks, as in main.ts: a rule may find its id in the global prefix.
  const providers = [{ provide: 'paths', inject: [ApplicationConfig], useFactory: configure }];
  const module = { module: Command, imports: [root], providers };
  const quietly = { logger: false, abortOnError: false } as const;
  // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- Nest declares these plain options as a class
  const app = await NestFactory.createApplicationContext(module, quietly);
  return { source: app.get(REPORT_SOURCE), hasOptions: true, close: () => app.close() };
}

/** Runs no factory or hook of the app. Only where it has policies are they and the resolvers made, with no arguments. */
export async function previewApp(root: Type, configure: Configure): Promise<LoadedApp> {
  const modules = await scan(root);
  const options = requireOptionsProvider(modules);
  const hasOptions = !options.inject;
  const made = new Map<unknown, unknown>([[AUTHZ_OPTIONS, hasOptions ? options.instance : {}]]);

  // Runs AuthzModule's own factories, so the plans come from the build that the app has loaded.
  const make = (token: InjectionToken): unknown => {
    if (made.has(token)) return made.get(token);
    const provider = options.host?.providers.get(token) ?? findProviders(modules, token)[0];
    if (!provider)
      throw new UsageError(
        'The app has another version of nestjs-authz than this command, or a copy of Nest in its bundle. Keep node_modules out of the bundle that the command reads.',
      );
    const parts = (provider.inject as InjectionToken[] | undefined)?.map(make);
    const factory = provider.metatype as (...parts: unknown[]) => unknown;
    const instance = parts ? factory(...parts) : provider.instance;
    made.set(token, instance);
    return instance;
  };
  const source = make(REPORT_SOURCE) as ReportSource;
  configure(source.config);
  requirePolicies(source, modules);
  return { source, hasOptions, lacksFields: servesFieldsWithoutMethod(source.options, modules) };
}

/**
 * The first half of Nest's preview mode. The second would run the factory and the hooks of
 * `GraphQLModule`, and yet not apply `RouterModule`.
 */
async function scan(root: Type): Promise<ModulesContainer> {
  const config = new ApplicationConfig();
  const container = new NestContainer(config);
  const inspector = new GraphInspector(container);
  await new DependenciesScanner(container, new MetadataScanner(), inspector, config).scan(root);
  const modules = container.getModules();
  for (const { instance } of findProviders(modules, ROUTES))
    new RouterModule(modules, instance as Routes);
  for (const module of modules.values()) {
    for (const provider of module.providers.values()) {
      // A resolver may come from a factory, and its token is then all that tells its class.
      const prototype = (provider.token as Partial<Type>).prototype as object | undefined;
      if (provider.inject && prototype && !provider.instance)
        provider.instance = Object.create(prototype) as object;
    }
    // A request-scoped one is among the injectables.
    for (const provider of [...module.providers.values(), ...module.injectables.values()]) {
      if (typeof provider.token === 'string' && provider.token.startsWith(APP_INTERCEPTOR))
        config.addGlobalInterceptor(createBlank(provider) as NestInterceptor);
    }
  }
  return modules;
}

/** Enough of a provider to tell its class, unless a factory makes it. */
function createBlank({ instance, metatype, inject, isAlias }: InstanceWrapper<unknown>): unknown {
  const type = (isAlias ? inject?.[0] : metatype) as Partial<Type> | null | undefined;
  return type?.prototype ? Object.create(type.prototype as object) : (instance ?? {});
}

function findProviders(
  modules: ModulesContainer,
  token: InjectionToken,
): InstanceWrapper<unknown>[] {
  return [...modules.values()].flatMap(({ providers }) => providers.get(token) ?? []);
}

function requireOptionsProvider(modules: ModulesContainer): InstanceWrapper<unknown> {
  const [options, another] = findProviders(modules, AUTHZ_OPTIONS);
  if (options && !another) return options;
  throw new AuthzConfigurationError([
    options
      ? 'AuthzModule.forRoot or forRootAsync is imported more than once. Import it in the root module only.'
      : 'The app does not import AuthzModule.forRoot or forRootAsync, so nothing guards it. Is this its root module?',
  ]);
}

/**
 * Throws unless every policy can be read. With no app running, a policy is made with no arguments,
 * and where that fails, a report would show other rules than the app has.
 */
function requirePolicies({ plans, resources }: ReportSource, modules: ModulesContainer): void {
  const provided = discoverResolvers(modules);
  const needed = new Set([
    ...provided.filter(({ isPolicy }) => isPolicy).map(({ resource }) => resource),
    ...listPolicyResources(resources).map(({ name }) => name),
  ]);
  for (const { resource, scoped } of provided) {
    if (!scoped || !needed.has(resource)) continue;
    try {
      new scoped.type();
    } catch (error) {
      throw new UsageError(
        `${scoped.type.name} cannot be made without its dependencies (${String(error)}), so the rules of '${resource}' cannot be read. Add --boot.`,
      );
    }
  }
  for (const { name, rule } of plans.all) {
    const lost = (rule ? resourceRulesIn(rule) : []).find(
      ({ kind, resource }) => kind === 'can' && !needed.has(resource),
    );
    if (!lost) continue;
    throw new UsageError(
      `${name}: no provider's class is the @Policy of '${lost.resource}'. If a factory gives it under another token, add --boot.`,
    );
  }
}

const NAME_THE_MODULE =
  'Name the file of the root module, such as dist/app.module.js. Where webpack or Nx makes one bundle, ' +
  `give it that file as a second entry, with output.library: { type: 'commonjs2' }.`;

/** The root module in a compiled file, ESM or CommonJS. */
export async function importModule(path: string, name: string | undefined): Promise<Type> {
  if (/\.[cm]?ts$/.test(path))
    throw new UsageError(`${path} is TypeScript. Build the app, and name the .js file.`);
  if (/^main(\.[cm]?js)?$/.test(basename(path))) {
    throw new UsageError(`Importing ${path} would start the app. ${NAME_THE_MODULE}`);
  }
  const file = [path, `${path}.js`]
    .map((candidate) => resolve(candidate))
    .find((candidate) => existsSync(candidate) && statSync(candidate).isFile());
  if (!file) throw new UsageError(`There is no file ${path}. Is the app built?`);

  // The CommonJS build turns this into require(), which takes no URL. On Windows, import() needs one.
  const specifier = typeof exports === 'undefined' ? pathToFileURL(file).href : file;
  const namespace = (await import(specifier)) as { default?: object };
  const exported = new Map(Object.entries<unknown>({ ...namespace, ...namespace.default }));
  const modules = new Map([...exported].filter(([, value]) => isModule(value)));
  const [only, another] = new Set(modules.values());
  const soleModule = another ? undefined : only;
  const root = name === undefined ? (modules.get('AppModule') ?? soleModule) : modules.get(name);
  if (root) return root as Type;
  throw new UsageError(
    only
      ? `Name the root module of ${path} with --export. ${listKnown(modules.keys())}`
      : `${path} exports no Nest module. ${NAME_THE_MODULE}`,
  );
}

function isModule(value: unknown): boolean {
  return typeof value === 'function' && MODULE_KEYS.some((key) => Reflect.hasMetadata(key, value));
}
