import type { INestApplicationContext } from '@nestjs/common';
import { AssertionError } from 'node:assert';
import { admitsAnyone, formatLabel, listEndpoints } from '../report/endpoints.js';
import { REPORT_SOURCE, type ReportSource } from '../report/source.js';

/**
 * Throws unless the endpoints that need no credential are exactly these, in any order. They are
 * those with `@Public`, `@OptionalAuth` or `@BypassAuth`, on every transport.
 *
 * @example
 * assertPublicEndpoints(app, ['GET /health', 'POST /auth/login', 'graphql query posts']);
 */
export function assertPublicEndpoints(
  app: Pick<INestApplicationContext, 'get'>,
  expected: readonly string[],
): void {
  const missing = [...expected];
  const lines: string[] = [];
  for (const endpoint of listEndpoints(app.get<ReportSource>(REPORT_SOURCE)).filter(admitsAnyone)) {
    const label = formatLabel(endpoint);
    const index = missing.indexOf(label);
    if (index !== -1) missing.splice(index, 1);
    else lines.push(`not listed: '${label}' (${endpoint.handler}, ${endpoint.description})`);
  }
  lines.push(...missing.map((label) => `listed, and not public: '${label}'`));
  if (lines.length > 0) {
    throw new AssertionError({
      message: ['The public endpoints differ from the list:', ...lines].join('\n  - '),
      stackStartFn: assertPublicEndpoints,
    });
  }
}
