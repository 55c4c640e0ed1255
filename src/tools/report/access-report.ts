import { Inject, Injectable } from '@nestjs/common';
import type { RoleName } from '../../core/authz-types.js';
import type { Finding } from '../../core/errors/findings.js';
import { collectFindings } from '../diagnostics/finders.js';
import { listEndpoints, type ReportedEndpoint } from './endpoints.js';
import { render } from './render.js';
import { callerWith, endpointAnswer, listRoles, type RoleAnswer } from './role-answers.js';
import { REPORT_SOURCE, type ReportSource } from './source.js';

/**
 * Who may call what, from the plans that the guards run. Paths have the app's global prefix and
 * versions.
 *
 * @example
 * const publicOnes = app.get(AccessReport).endpoints().filter(({ access }) => access === 'public');
 */
@Injectable()
export class AccessReport {
  readonly #source: ReportSource;

  /** @internal */
  constructor(@Inject(REPORT_SOURCE) source: ReportSource) {
    this.#source = source;
  }

  /** Every endpoint on every transport, sorted by transport, path and method. */
  endpoints(): ReportedEndpoint[] {
    return listEndpoints(this.#source);
  }

  /**
   * What works and is probably a hole, without those that `strict.allow` accepts. Some show only once
   * the app has started, and some only once a call has met them. The codes that 0.3 added are listed only
   * under `strict: '0.3'`; below it they are in the log.
   */
  findings(): Finding[] {
    return collectFindings(this.#source);
  }

  /** The roles of the role map, then those that only rules, policies or `tenants.grantable` name. */
  roles(): string[] {
    return listRoles(this.#source);
  }

  /** Whether a signed-in caller who holds this role and no other gets in. */
  answer(endpoint: ReportedEndpoint, role: RoleName): RoleAnswer {
    return endpointAnswer(endpoint, callerWith(this.#source, String(role)));
  }

  /** What `nestjs-authz routes` prints. With `role`, only what that role reaches. */
  render(
    format: 'table' | 'json' | 'markdown' | 'html',
    { role }: { role?: RoleName } = {},
  ): string {
    return render(this.#source, format, { role: role?.toString() });
  }
}
