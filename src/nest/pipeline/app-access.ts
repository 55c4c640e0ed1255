import type { Call } from '../../core/call.js';
import type { Findings } from '../../core/errors/findings.js';
import type { MaybePromise } from '../../core/maybe-promise.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { Tenants } from '../../core/principal/tenants.js';
import type { AppRules } from '../../core/rules/context.js';

/** The parts of the app that rules are decided with. */
export class AppAccess implements AppRules {
  constructor(
    readonly resources: ResourceRegistry,
    readonly tenants: Tenants | undefined,
    private readonly findings: Findings,
  ) {}

  findType(resource: string, call: Call | undefined): MaybePromise<ResourceType> {
    return this.resources.findType(resource, call);
  }

  couldGrant(kind: 'role' | 'permission', name: string): boolean {
    return this.tenants?.couldGrant(kind, name) ?? false;
  }

  onAbsentResource(place: string, check: string): boolean {
    const message = `check '${check}' reads resource, and there is none, so a test such as !resource?.locked passes. Take the object with @Resource('name'), or pass it to AuthzService.`;
    return this.findings.raise({ code: 'resource_absent', place, message });
  }
}
