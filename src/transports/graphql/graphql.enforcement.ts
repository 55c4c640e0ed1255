import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnModuleInit,
  type Provider,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Findings } from '../../core/errors/findings.js';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import type { Module } from '../../nest/internals/deep-imports.js';
import {
  findGraphqlModules,
  requireGraphqlOptions,
  requireProviderWith,
} from '../../nest/internals/graphql-module.js';
import { unknownVersion } from '../../nest/internals/versions.js';
import { type EndpointOptions, Plans } from '../../nest/plans/plans.js';
import { BoundMethods, type Explorer } from './bound-methods.js';
import { type Driver, guardFilteredSubscriptions, guardServedSchemas } from './drivers.js';
import { FieldChecks } from './field-checks.js';
import { type ContextOptions, withOrigins } from './graphql.call.js';
import { Readers } from './readers.js';
import { FieldsWithoutMethod, SchemaGuard } from './schema-guard.js';
import {
  findModelProblems,
  findReplacedResolvers,
  findUnboundFields,
  findUnguardedCopies,
} from './schema-problems.js';
import { type Model, Models, type Schema } from './schema.js';
import { findServedProblems, findUnguardedAnswers, ServedTypes } from './served-types.js';
import { TypeChecks } from './type-checks.js';
import { UnguardedTypes } from './unguarded-types.js';

/** Finds each `GraphQLModule` of the app. An app that has none pays for one look at its modules. */
@Injectable()
class GraphqlEnforcement {
  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(Plans) plans: Plans,
    @Inject(FieldChecks) checks: FieldChecks,
    @Inject(Findings) findings: Findings,
    @Inject(Readers) readers: Readers,
    @Inject(UnguardedTypes) unguarded: UnguardedTypes,
  ) {
    for (const module of findGraphqlModules(modules)) {
      // As one of the module's own providers, it is initialised just before the module builds its schema.
      module.addProvider({
        provide: GuardedModule,
        useValue: new GuardedModule(module, plans, checks, findings, readers, unguarded),
      });
    }
  }
}

export const GRAPHQL_PROVIDERS: Provider[] = [
  FieldChecks,
  Readers,
  UnguardedTypes,
  GraphqlEnforcement,
];

interface Options extends ContextOptions {
  readonly resolvers?: unknown;
  readonly loaders?: unknown;
  readonly autoSchemaFile?: unknown;
  readonly typeDefs?: unknown;
  readonly typePaths?: unknown;
  readonly fieldResolverEnhancers?: readonly string[];
}

/** `TypeDefinitionsStorage`. */
interface ModelDefinitions {
  getAllObjectTypeDefinitions(): Model[];
  getAllInterfaceDefinitions(): Model[];
}

/** Hooks into one `GraphQLModule` of one app. It changes instances only, never a class or the app's options. */
class GuardedModule implements OnModuleInit, OnApplicationBootstrap {
  private wasGenerated = false;

  constructor(
    private readonly module: Module,
    private readonly plans: Plans,
    private readonly checks: FieldChecks,
    private readonly findings: Findings,
    private readonly readers: Readers,
    private readonly unguarded: UnguardedTypes,
  ) {}

  onModuleInit(): void {
    const { module, plans, checks } = this;
    const given = requireGraphqlOptions(module) as Options;
    const explorer = requireProviderWith<Explorer>([module], 'filterResolvers');
    const guardsFields = given.fieldResolverEnhancers?.includes('guards') === true;
    const methods = new BoundMethods(explorer, guardsFields, plans, checks);
    const driver = requireProviderWith<Driver>(
      [module],
      'subscriptionWithFilter',
      'mergeDefaultOptions',
      'generateSchema',
      'start',
    );
    guardFilteredSubscriptions(driver);

    const merge = driver.mergeDefaultOptions.bind(driver);
    driver.mergeDefaultOptions = (options, ...rest) => merge(withOrigins(options), ...rest);

    // The schema is guarded before anyone gets it, so that a copy has the checks too.
    const generate = driver.generateSchema.bind(driver);
    driver.generateSchema = async (options) => {
      const schema = await generate(options);
      this.wasGenerated = true;
      // A gateway has no schema of its own.
      if (schema) guardServedSchemas(driver, schema, this.makeGuard(schema, methods, given));
      return schema;
    };
  }

  onApplicationBootstrap(): void {
    if (!this.wasGenerated)
      throw unknownGraphqlVersion('GraphQLModule has built its schema in an unknown way');
  }

  /** Makes the guard of a schema, once it has looked for mistakes in it. */
  private makeGuard(schema: Schema, methods: BoundMethods, options: Options): SchemaGuard {
    const { autoSchemaFile, typeDefs, typePaths, resolvers, loaders } = options;
    const { declared, checked } = methods;
    // Nest serves a ready-made schema as it is, with none of the methods that it has found.
    const isReadyMade = ![autoSchemaFile, typeDefs, typePaths].flat().some(Boolean);
    if (isReadyMade) declared.clear();
    else if (!methods.wereExplored)
      throw unknownGraphqlVersion('Nest has found its resolvers in an unknown way');

    const models = this.readModels();
    const findServedTypes = (one: Schema): ServedTypes =>
      new ServedTypes(one, models, this.plans.classes);
    const served = findServedTypes(schema);
    const { resources } = this.readers.app;
    const problems = [
      ...methods.problems,
      ...findReplacedResolvers(declared, { resolvers, loaders }),
      ...findModelProblems(models.all, schema),
      ...findServedProblems(served, methods.plansByField, resources),
    ];
    this.findings.stopFor(problems);
    for (const finding of [
      ...findUnboundFields(schema, this.plans.all, declared),
      ...findUnguardedCopies(schema, models, declared, served),
      ...findUnguardedAnswers(served, methods.plansByField, resources),
    ])
      this.findings.add(finding);

    const withoutMethod = new FieldsWithoutMethod(this.module.metatype, this.plans);
    return new SchemaGuard(
      declared,
      checked,
      models,
      withoutMethod,
      this.checks,
      (one) => {
        const types = one === schema ? served : findServedTypes(one);
        return types.resources.size > 0 ? new TypeChecks(types, declared, this.readers) : undefined;
      },
      (one) => {
        const types = one === schema ? served : findServedTypes(one);
        return (path, field) => {
          this.unguarded.watchField(types, path, field, declared.get(path)?.plan);
        };
      },
    );
  }

  private readModels(): Models {
    const stored = requireProviderWith<ModelDefinitions>(
      this.module.imports,
      'getAllObjectTypeDefinitions',
      'getAllInterfaceDefinitions',
    );
    const all = [...stored.getAllInterfaceDefinitions(), ...stored.getAllObjectTypeDefinitions()];
    if (all.every(({ target, type }: Partial<Model>) => target && type)) return new Models(all);
    throw unknownGraphqlVersion('Nest keeps the classes of its types in an unknown form');
  }
}

function unknownGraphqlVersion(fault: string): Error {
  return unknownVersion('@nestjs/graphql', fault);
}

/** Whether the options let anyone call a root field that has no resolver method. Otherwise it serves no one. */
export function servesFieldsWithoutMethod(
  { undeclared, endpoints = [] }: EndpointOptions,
  modules: ModulesContainer,
): boolean {
  return findGraphqlModules(modules).some(
    ({ metatype }) =>
      undeclared === 'authenticated' ||
      endpoints.some(({ controller }) =>
        listPrototypes(metatype).includes(controller.prototype as object),
      ),
  );
}
