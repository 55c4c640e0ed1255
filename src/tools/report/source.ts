import type { ApplicationConfig } from '@nestjs/core';
import type { Findings } from '../../core/errors/findings.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { RoleMap } from '../../core/principal/grants.js';
import type { TenantsOptions } from '../../core/principal/tenants.js';
import type { Authenticators } from '../../identity/authenticators/authenticators.js';
import type { ImpersonationOptions } from '../../identity/impersonation.js';
import type { UsersOptions } from '../../identity/users.js';
import type { EndpointOptions, Plans } from '../../nest/plans/plans.js';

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
    readonly roleNames?: Readonly<Record<number, string>>;
    readonly users?: Pick<UsersOptions, 'roles' | 'permissions'>;
    readonly tenants?: TenantsOptions;
    readonly impersonation?: ImpersonationOptions;
  };
  readonly optionProblems: readonly string[];
}
