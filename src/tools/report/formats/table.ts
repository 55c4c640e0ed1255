import { formatFinding } from '../../../core/errors/findings.js';
import { addressOf, methodOf } from '../endpoints.js';
import { type Flag, flagOf, type Sheet, summaryOf } from '../sheet.js';
import { visible } from './escape.js';

const BOLD = 1;
const COLORS: Record<Flag, number> = { public: 33, bypassed: 35, undeclared: 31, invalid: 31 };

/** One long cell pushes its own row out, and not every row. */
const MAX_WIDTH = 60;

interface Line {
  readonly code?: number;
  readonly cells: readonly string[];
}

export function tableOf(sheet: Sheet, color = false): string {
  const { headings: roles, notes } = sheet;
  const endpoints = [
    { code: BOLD, cells: ['METHOD', 'PATH', 'HANDLER', 'ACCESS', ...roles] },
    ...sheet.rows.map(({ endpoint, answers }) => {
      const { handler, description } = endpoint;
      const flag = flagOf(endpoint);
      const cells = [methodOf(endpoint), addressOf(endpoint), handler, description, ...answers];
      return { code: flag && COLORS[flag], cells };
    }),
  ];
  const resources = sheet.resources.map(({ resource, rows }) => [
    { code: BOLD, cells: [resource, 'NAME', 'RULE', ...roles] },
    ...rows.map(({ kind, name, description, answers = [] }) => ({
      cells: [kind, name, description, ...answers.slice(1)],
    })),
  ]);
  const tables = [endpoints, ...resources].flatMap((lines) => [...aligned(lines, color), '']);
  const findings = sheet.findings.map((finding) => `  ${visible(formatFinding(finding))}`);
  const block = findings.length > 0 ? ['', 'Findings:', ...findings] : [];
  return [...tables, summaryOf(sheet), ...notes, ...block, ''].join('\n');
}

function aligned(given: readonly Line[], color: boolean): string[] {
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
