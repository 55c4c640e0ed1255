import { Inject, Injectable, type Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Findings } from '../../core/errors/findings.js';
import { findGraphqlModules } from '../../nest/internals/graphql-module.js';
import { Plans } from '../../nest/plans/plans.js';
import { FieldChecks } from './field-checks.js';
import { GuardedModule } from './guarded-module.js';
import { Readers } from './readers.js';

/** Finds each `GraphQLModule` of the app. An app that has none pays for one look at its modules. */
@Injectable()
class GraphqlEnforcement {
  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(Plans) plans: Plans,
    @Inject(FieldChecks) checks: FieldChecks,
    @Inject(Findings) findings: Findings,
    @Inject(Readers) readers: Readers,
  ) {
    for (const module of findGraphqlModules(modules)) {
      // As one of the module's own providers, it is initialised just before the module builds its schema.
      module.addProvider({
        provide: GuardedModule,
        useValue: new GuardedModule(module, plans, checks, findings, readers),
      });
    }
  }
}

export const GRAPHQL_PROVIDERS: Provider[] = [FieldChecks, Readers, GraphqlEnforcement];
