import type { Finding } from '../../core/errors/findings.js';
import { findingsOf } from '../diagnostics/findings-of.js';
import { listEndpoints, type ReportedEndpoint } from './endpoints.js';
import { type ResourcePage, resourcePagesOf } from './resource-pages.js';
import { callerWith, endpointAnswer, type RoleAnswer, rolesOf } from './role-answers.js';
import { roleInWords } from './role-names.js';
import type { ReportSource } from './source.js';

/** What a format prints: endpoints by roles. */
export interface Sheet {
  readonly roles: readonly string[];
  /** The same, as a reader knows them. */
  readonly headings: readonly string[];
  readonly rows: readonly Row[];
  readonly resources: readonly ResourcePage[];
  readonly findings: readonly Finding[];
  /** What the reader must know to trust it. */
  readonly notes: readonly string[];
}

export interface Row {
  readonly endpoint: ReportedEndpoint;
  /** In the order of `roles`. */
  readonly answers: readonly RoleAnswer[];
}

export interface SheetOptions {
  /** Keeps the endpoints that this role may reach, and its column alone. */
  readonly role?: string;
  /** Whether each role gets a column, where `role` is not set. */
  readonly everyRole: boolean;
  readonly notes?: readonly string[];
}

export function sheetOf(
  source: ReportSource,
  { role, everyRole, notes = [] }: SheetOptions,
): Sheet {
  const endpoints = listEndpoints(source);
  const roles = role !== undefined ? [role] : everyRole ? rolesOf(source) : [];
  const callers = roles.map((name) => callerWith(source, name));
  const rows = endpoints
    .map((endpoint) => ({ endpoint, answers: callers.map((one) => endpointAnswer(endpoint, one)) }))
    .filter(({ answers }) => role === undefined || answers[0] !== 'no');
  const resources = resourcePagesOf(source, roles);
  const headings = roles.map((name) => roleInWords(source, name));
  const sheet = { roles, headings, rows, resources, findings: findingsOf(source), notes };
  if (roles.length === 0 || !source.options.impersonation) return sheet;
  const note =
    'A caller who impersonates a user reaches what that user does. The columns do not count that.';
  return { ...sheet, notes: [...notes, note] };
}

/** The endpoints that a reviewer should look at first. */
const FLAGS = ['public', 'bypassed', 'undeclared', 'invalid'] as const;
export type Flag = (typeof FLAGS)[number];

export function flagOf({ access, declared }: ReportedEndpoint): Flag | undefined {
  if (access === 'invalid') return 'invalid';
  if (!declared) return 'undeclared';
  if (access === 'bypass') return 'bypassed';
  return access === 'public' || access === 'optional' ? 'public' : undefined;
}

export function countsOf({ rows }: Sheet): [Flag, number][] {
  return FLAGS.map((flag): [Flag, number] => [
    flag,
    rows.filter(({ endpoint }) => flagOf(endpoint) === flag).length,
  ]).filter(([, count]) => count > 0);
}

/** `12 endpoints: 2 public, 1 undeclared` */
export function summaryOf(sheet: Sheet): string {
  const { length } = sheet.rows;
  const counts = countsOf(sheet).map(([flag, count]) => `${count} ${flag}`);
  return `${length} endpoint${length === 1 ? '' : 's'}${counts.length > 0 ? ': ' : ''}${counts.join(', ')}`;
}
