import type { OnApplicationBootstrap, OnModuleInit } from '@nestjs/common';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import type { Findings } from '../../core/errors/findings.js';
import type { Module } from '../../nest/internals/deep-imports.js';
import { requireGraphqlOptions, requireProviderWith } from '../../nest/internals/graphql-module.js';
import { unknownVersion } from '../../nest/internals/versions.js';
import type { Plans } from '../../nest/plans/plans.js';
import { BoundMethods, type Explorer } from './bound-methods.js';
import { type Driver, guardServed, withGuardedFilters } from './drivers.js';
import type { FieldChecks } from './field-checks.js';
import { type ContextOptions, withOrigins } from './graphql.request.js';
import { Models } from './models.js';
import { openCopies, unboundFields } from './open-copies.js';
import type { Readers } from './readers.js';
import { SchemaGuard } from './schema-guard.js';
import { modelProblems, replacedProblems } from './schema-problems.js';
import type { Model, Schema } from './schema.js';
import { servedProblems, unguardedTwins } from './served-problems.js';
import { ServedTypes } from './served-types.js';
import { TypeChecks } from './type-checks.js';
import { UnclaimedFields } from './unclaimed-fields.js';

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
export class GuardedModule implements OnModuleInit, OnApplicationBootstrap {
  private wasGenerated = false;

  constructor(
    private readonly module: Module,
    private readonly plans: Plans,
    private readonly checks: FieldChecks,
    private readonly findings: Findings,
    private readonly readers: Readers,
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
    withGuardedFilters(driver);

    const merge = driver.mergeDefaultOptions.bind(driver);
    driver.mergeDefaultOptions = (options, ...rest) => merge(withOrigins(options), ...rest);

    // Before anyone gets the schema, so that a copy has the checks too.
    const generate = driver.generateSchema.bind(driver);
    driver.generateSchema = async (options) => {
      const schema = await generate(options);
      this.wasGenerated = true;
      // A gateway has no schema of its own.
      if (schema) guardServed(driver, schema, this.guardFor(schema, methods, given));
      return schema;
    };
  }

  onApplicationBootstrap(): void {
    if (!this.wasGenerated) throw unknown('GraphQLModule has built its schema in an unknown way');
  }

  private guardFor(schema: Schema, methods: BoundMethods, options: Options): SchemaGuard {
    const { autoSchemaFile, typeDefs, typePaths, resolvers, loaders } = options;
    const { claimed, checked } = methods;
    // Nest serves a ready-made schema as it is, with none of the methods that it has found.
    if (![autoSchemaFile, typeDefs, typePaths].flat().some(Boolean)) claimed.clear();
    else if (!methods.wereExplored) throw unknown('Nest has found its resolvers in an unknown way');
    const models = this.models();
    const servedIn = (one: Schema): ServedTypes => new ServedTypes(one, models, this.plans.classes);
    const served = servedIn(schema);
    const { resources } = this.readers.app;
    const problems = [
      ...methods.problems,
      ...replacedProblems(claimed, { resolvers, loaders }),
      ...modelProblems(models.all, schema),
      ...servedProblems(served, methods.plansByField, resources),
    ];
    if (problems.length > 0) throw new AuthzConfigurationError(problems);
    for (const finding of [
      ...unboundFields(schema, this.plans.all, claimed),
      ...openCopies(schema, models, claimed, served),
      ...unguardedTwins(served, methods.plansByField, resources),
    ])
      this.findings.add(finding);
    const unclaimed = new UnclaimedFields(this.module.metatype, this.plans);
    return new SchemaGuard(claimed, checked, models, unclaimed, this.checks, (one) => {
      const types = one === schema ? served : servedIn(one);
      return types.resources.size > 0 ? new TypeChecks(types, claimed, this.readers) : undefined;
    });
  }

  private models(): Models {
    const stored = requireProviderWith<ModelDefinitions>(
      this.module.imports,
      'getAllObjectTypeDefinitions',
      'getAllInterfaceDefinitions',
    );
    const all = [...stored.getAllInterfaceDefinitions(), ...stored.getAllObjectTypeDefinitions()];
    if (all.every(({ target, type }: Partial<Model>) => target && type)) return new Models(all);
    throw unknown('Nest keeps the classes of its types in an unknown form');
  }
}

function unknown(fault: string): Error {
  return unknownVersion('@nestjs/graphql', fault);
}
