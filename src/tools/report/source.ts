import type { Provider } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { Findings } from '../../core/errors/findings.js';
import { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { RoleMap } from '../../core/principal/grants.js';
import type { TenantsOptions } from '../../core/principal/tenants.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import type { ImpersonationOptions } from '../../identity/impersonation.js';
import type { UsersOptions } from '../../identity/users.js';
import { CheckedOptions } from '../../nest/options.js';
import { type EndpointOptions, Plans } from '../../nest/plans/plans.js';

/** Global, so that the command finds it in an app of either build, ESM or CommonJS. */
export const REPORT_SOURCE = Symbol.for('nestjs-authz:report-source');

/** What every report is made from: the very parts that the guards use. */
export interface ReportSource {
  readonly plans: Plans;
  readonly roleMap: RoleMap;
  readonly resources: ResourceRegistry;
  readonly findings: Findings;
  readonly authenticators: Authenticators;
  /** Holds the global prefix and the versioning. */
  readonly config: ApplicationConfig;
  readonly options: EndpointOptions & {
    readonly envelope?: string;
    readonly unlistedFields?: string;
    readonly roleNames?: Readonly<Record<number, string>>;
    readonly users?: Pick<UsersOptions, 'roles' | 'permissions'>;
    readonly tenants?: TenantsOptions;
    readonly impersonation?: ImpersonationOptions;
    readonly protectedResource?: { readonly resource: string };
  };
  readonly optionProblems: readonly string[];
}

export const REPORT_SOURCE_PROVIDER: Provider = {
  provide: REPORT_SOURCE,
  inject: [
    CheckedOptions,
    Plans,
    RoleMap,
    Authenticators,
    ApplicationConfig,
    ResourceRegistry,
    Findings,
  ],
  useFactory: (
    { sound: options, problems: optionProblems }: CheckedOptions,
    plans: Plans,
    roleMap: RoleMap,
    authenticators: Authenticators,
    config: ApplicationConfig,
    resources: ResourceRegistry,
    findings: Findings,
  ): ReportSource => ({
    options,
    optionProblems,
    plans,
    roleMap,
    authenticators,
    config,
    resources,
    findings,
  }),
};
