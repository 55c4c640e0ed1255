import { type INestApplicationContext, Logger } from '@nestjs/common';
import type { Authenticator } from '../../identity/authenticators/authenticator.js';
import { findTransport } from '../../transports/built-in.js';
import {
  admitsAnyone,
  formatLabel,
  listEndpoints,
  type ReportedEndpoint,
} from '../report/endpoints.js';
import { codeSpan } from '../report/escape.js';
import { REPORT_SOURCE, type ReportSource } from '../report/source.js';
import {
  addWords,
  type Document,
  listOperations,
  type Operation,
  type PlacedOperation,
} from './document.js';
import { FieldMarks } from './field-marks.js';
import { RouteIndex } from './route-index.js';
import { registerSchemes } from './security-schemes.js';

/**
 * Gives each operation of an OpenAPI document its `security`, its 401 and 403 responses, and its
 * rule in words, and marks the fields that a caller may not get. It changes the document and returns it.
 *
 * @example
 * SwaggerModule.setup('docs', app, withAccess(app, SwaggerModule.createDocument(app, config)));
 */
export function withAccess<OpenApi extends Document>(
  app: Pick<INestApplicationContext, 'get'>,
  document: OpenApi,
): OpenApi {
  const source = app.get<ReportSource>(REPORT_SOURCE);
  const routes = listEndpoints(source).filter(
    ({ transport }) => findTransport(transport)?.hasRoutes,
  );
  const operations = listOperations(document);

  // Nothing in a document says whether it was made with `ignoreGlobalPrefix`.
  const missed = (index: RouteIndex): string[] =>
    operations
      .filter((operation) => index.find(operation).length === 0)
      .map(({ method, path }) => `${method} ${path}`);
  const full = new RouteIndex(routes);
  const short = new RouteIndex(routes, source.config.getGlobalPrefix());
  const index = missed(short).length < missed(full).length ? short : full;

  const marks = new FieldMarks(source, document);
  for (const placed of operations) {
    const behind = index.find(placed);
    if (behind.length === 0) continue;
    secure(placed, behind, source, document);
    explain(placed.operation, behind);
    for (const route of behind) marks.mark(placed.operation, route);
  }
  const unserved = missed(index);
  if (unserved.length > 0) {
    new Logger('Authz').warn(
      `withAccess() left these operations as they were, since no controller serves them: ${unserved.join(', ')}.`,
    );
  }
  return document;
}

function secure(
  { method, operation }: PlacedOperation,
  routes: readonly ReportedEndpoint[],
  { authenticators, options }: ReportSource,
  document: Document,
): void {
  const own = readOwnSecurity(operation, document);
  const guarded = routes.filter(({ access }) => access !== 'public' && access !== 'bypass');
  if (guarded.length === 0) {
    // Only the app knows what a bypassed endpoint checks.
    const isBypassed = routes.some(({ access }) => access === 'bypass');
    operation.security = (isBypassed ? operation.security : own) ?? [];
    return;
  }
  const accepted = guarded.flatMap((route) => authenticators.select(route.authenticators));
  operation.security = own ?? [
    ...(routes.some(admitsAnyone) ? [{}] : []),
    ...Array.from(new Set(accepted.flatMap((one) => registerSchemes(one, document))), (name) => ({
      [name]: [],
    })),
  ];
  const mayForbid =
    options.tenants ??
    options.impersonation ??
    (guarded.some(({ rule }) => rule) || mayBeCrossOrigin(method, accepted));
  const fault = guarded.every((route) => admitsAnyone(route) && !route.rule)
    ? 'not valid'
    : 'missing or not valid';
  // With no schema, since `mapError` and the app's filters decide the body.
  operation.responses = {
    401: { description: `The credential is ${fault}.` },
    ...(mayForbid && { 403: { description: 'The caller is not allowed to do this.' } }),
    ...operation.responses,
  };
}

/** What the app has set, unless it names a scheme that the document lacks, which no client could follow. */
function readOwnSecurity({ security }: Operation, { components }: Document): Operation['security'] {
  const isDefined = (name: string): boolean =>
    Object.hasOwn(components?.securitySchemes ?? {}, name);
  return security?.flatMap(Object.keys).every(isDefined) ? security : undefined;
}

/** A write is refused where another site's page may have made the browser send the credential. */
function mayBeCrossOrigin(method: string, accepted: readonly Authenticator[]): boolean {
  return (
    !['GET', 'HEAD', 'OPTIONS'].includes(method) &&
    accepted
      .flatMap(({ sources = [] }) => sources)
      .some((from) => from.in === 'cookie' || ('scheme' in from && from.scheme === 'Basic'))
  );
}

function explain(operation: Operation, routes: readonly ReportedEndpoint[]): void {
  const differ = new Set(routes.map(({ description }) => description)).size > 1;
  const parts = routes.map(
    (route) => codeSpan(route.description) + (differ ? ` at ${codeSpan(formatLabel(route))}` : ''),
  );
  addWords(operation, `**Access:** ${[...new Set(parts)].join('; ')}`);
}
