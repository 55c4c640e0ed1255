import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { AUTHZ_OPTIONS, CheckedOptions } from '../../nest/options.js';
import { Mounts } from '../../transports/mounts/mounts.js';
import { REPORT_SOURCE, type ReportSource } from '../report/source.js';
import { auditRunningApp } from './audit.js';

/**
 * Stops an app that has mistakes, with all of them in one error. It injects nothing that depends on
 * the options, since Nest would not call it if those were request-scoped.
 */
@Injectable()
export class Startup implements OnApplicationBootstrap {
  constructor(
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
  ) {
    const roots = [...modules.values()].flatMap(
      (module) => module.providers.get(AUTHZ_OPTIONS) ?? [],
    );
    if (roots.length > 1) {
      throw new AuthzConfigurationError([
        'AuthzModule.forRoot or forRootAsync is imported more than once. The module is global: import it in the root module only.',
      ]);
    }
  }

  async onApplicationBootstrap(): Promise<void> {
    const source = this.source();
    await this.moduleRef.get(Mounts).inspect();
    const providers = [...this.modules.values()].flatMap(({ providers }) =>
      Array.from(providers.values(), ({ instance }): unknown => instance),
    );
    await auditRunningApp(source, providers);
    source.findings.finishStartup();
  }

  private source(): ReportSource {
    try {
      if (this.moduleRef.get<unknown>(CheckedOptions) instanceof CheckedOptions)
        return this.moduleRef.get<ReportSource>(REPORT_SOURCE);
    } catch {
      // Nest 11 and 12 throw for a request-scoped provider, and Nest 10 gives null.
    }
    throw new AuthzConfigurationError([
      'AuthzModule.forRootAsync injects a request-scoped provider. Inject ModuleRef instead, and resolve the provider where it is used.',
    ]);
  }
}
