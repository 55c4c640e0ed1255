import { listKnown } from '../../core/errors/configuration.js';
import { formatFinding } from '../../core/errors/findings.js';
import { formatAddress, formatLabel, formatMethod } from './endpoints.js';
import { codeSpan, unicodeEscapes, visible } from './escape.js';
import { renderHtml } from './html.js';
import {
  ANONYMOUS,
  buildSheet,
  findFlag,
  type Flag,
  type ResourcePage,
  type Sheet,
  type SheetOptions,
  summarize,
} from './sheet.js';
import type { ReportSource } from './source.js';

export const FORMATS = {
  table: renderTable,
  json: renderJson,
  markdown: renderMarkdown,
  html: renderHtml,
};

export type Format = keyof typeof FORMATS;

export function render(
  source: ReportSource,
  format: Format,
  options: Partial<SheetOptions> & { readonly color?: boolean },
): string {
  if (!Object.hasOwn(FORMATS, format))
    throw new TypeError(`'${format}' is not a format. ${listKnown(Object.keys(FORMATS))}`);
  // A terminal has no room for a column a role.
  const everyRole = format !== 'table' && options.everyRole !== false;
  return FORMATS[format](buildSheet(source, { ...options, everyRole }), options.color);
}

const BOLD = 1;
const COLORS: Record<Flag, number> = { public: 33, bypassed: 35, undeclared: 31, invalid: 31 };

/** One long cell pushes its own row out, and not every row. */
const MAX_WIDTH = 60;

interface Line {
  readonly code?: number;
  readonly cells: readonly string[];
}

function renderTable(sheet: Sheet, color = false): string {
  const { headings: roles, notes } = sheet;
  const endpoints = [
    { code: BOLD, cells: ['METHOD', 'PATH', 'HANDLER', 'ACCESS', ...roles] },
    ...sheet.rows.map(({ endpoint, answers }) => {
      const { handler, description } = endpoint;
      const flag = findFlag(endpoint);
      const cells = [
        formatMethod(endpoint),
        formatAddress(endpoint),
        handler,
        description,
        ...answers,
      ];
      return { code: flag && COLORS[flag], cells };
    }),
  ];
  const resources = sheet.resources.map(({ resource, rows }) => [
    { code: BOLD, cells: [resource, 'NAME', 'RULE', ...roles] },
    ...rows.map(({ kind, name, description, answers = [] }) => ({
      cells: [kind, name, description, ...answers.slice(1)],
    })),
  ]);
  const tables = [endpoints, ...resources].flatMap((lines) => [...alignColumns(lines, color), '']);
  const findings = sheet.findings.map((finding) => `  ${visible(formatFinding(finding))}`);
  const block = findings.length > 0 ? ['', 'Findings:', ...findings] : [];
  return [...tables, summarize(sheet), ...notes, ...block, ''].join('\n');
}

function alignColumns(given: readonly Line[], color: boolean): string[] {
  const lines = given.map(({ code, cells }) => ({ code, cells: cells.map(visible) }));
  const widths: number[] = [];
  for (const { cells } of lines) {
    cells.forEach(({ length }, column) => {
      widths[column] = Math.max(widths[column] ?? 0, Math.min(length, MAX_WIDTH));
    });
  }
  return lines.map(({ code, cells }) => {
    const line = cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
    return color && code ? `\x1b[${code}m${line.trimEnd()}\x1b[0m` : line.trimEnd();
  });
}

function renderMarkdown(sheet: Sheet): string {
  const head = ['Endpoint', 'Handler', 'Access', ...sheet.headings.map(markdownCell)];
  const rows = sheet.rows.map(({ endpoint, answers }) => [
    markdownCell(formatLabel(endpoint)),
    markdownCell(endpoint.handler),
    findFlag(endpoint)
      ? `**${markdownCell(endpoint.description)}**`
      : markdownCell(endpoint.description),
    ...answers.map(answerCell),
  ]);
  const notes = sheet.notes.map((note) => `> ${note}`);
  const findings = sheet.findings.map(formatFinding);
  const blocks = [
    summarize(sheet),
    ...notes,
    markdownTable(head, rows),
    ...(findings.length > 0 ? ['## Findings', markdownList(findings)] : []),
    ...sheet.resources.flatMap((page) => markdownPage(page, sheet.headings)),
  ];
  return `${blocks.join('\n\n')}\n`;
}

function markdownPage({ resource, facts, rows }: ResourcePage, roles: readonly string[]): string[] {
  const columns = [ANONYMOUS, ...roles.map(markdownCell)];
  const cells = rows.map(({ kind, name, description, answers }) => [
    kind,
    markdownCell(name),
    markdownCell(description),
    ...(answers?.map(answerCell) ?? columns.map(() => '')),
  ]);
  return [
    `## ${codeSpan(resource)}`,
    ...(facts.length > 0 ? [markdownList(facts)] : []),
    markdownTable(['Kind', 'Name', 'Rule', ...columns], cells),
  ];
}

function markdownTable(head: readonly string[], rows: readonly (readonly string[])[]): string {
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

function markdownList(lines: readonly string[]): string {
  return lines.map((line) => `- ${codeSpan(line)}`).join('\n');
}

function answerCell(answer: string): string {
  return answer.startsWith('if ') ? markdownCell(answer) : answer;
}

/** A pipe ends a cell even within a code span, and parsers differ on a backslash before one. */
function markdownCell(text: string): string {
  return codeSpan(text.replace(/\\(?=\|)/g, unicodeEscapes)).replaceAll('|', '\\|');
}

function renderJson({ roles, rows, resources: pages, findings, notes }: Sheet): string {
  const byRole = (answers: readonly string[]): object =>
    Object.fromEntries(roles.map((role, column) => [role, answers[column]]));
  // Rules hold functions, which JSON would drop without a word.
  const endpoints = rows.map(({ endpoint: { rule, connection, ...endpoint }, answers }) => ({
    ...endpoint,
    roles: byRole(answers),
  }));
  const resources = pages.map((page) => ({
    ...page,
    rows: page.rows.map(({ answers: [anonymous, ...answers] = [], ...row }) => ({
      ...row,
      ...(anonymous && { anonymous, roles: byRole(answers) }),
    })),
  }));
  return `${JSON.stringify({ notes, findings, roles, endpoints, resources }, undefined, 2)}\n`;
}
