import { formatFinding } from '../../../core/errors/findings.js';
import { labelOf } from '../endpoints.js';
import { ANONYMOUS, type ResourcePage } from '../resource-pages.js';
import { flagOf, type Sheet, summaryOf } from '../sheet.js';
import { codeSpan, unicodeEscapes } from './escape.js';

export function markdownOf(sheet: Sheet): string {
  const head = ['Endpoint', 'Handler', 'Access', ...sheet.headings.map(cell)];
  const rows = sheet.rows.map(({ endpoint, answers }) => [
    cell(labelOf(endpoint)),
    cell(endpoint.handler),
    flagOf(endpoint) ? `**${cell(endpoint.description)}**` : cell(endpoint.description),
    ...answers.map(answerCell),
  ]);
  const notes = sheet.notes.map((note) => `> ${note}`);
  const findings = sheet.findings.map(formatFinding);
  const blocks = [
    summaryOf(sheet),
    ...notes,
    tableOf(head, rows),
    ...(findings.length > 0 ? ['## Findings', listOf(findings)] : []),
    ...sheet.resources.flatMap((page) => pageOf(page, sheet.headings)),
  ];
  return `${blocks.join('\n\n')}\n`;
}

function pageOf({ resource, facts, rows }: ResourcePage, roles: readonly string[]): string[] {
  const columns = [ANONYMOUS, ...roles.map(cell)];
  const cells = rows.map(({ kind, name, description, answers }) => [
    kind,
    cell(name),
    cell(description),
    ...(answers?.map(answerCell) ?? columns.map(() => '')),
  ]);
  return [
    `## ${codeSpan(resource)}`,
    ...(facts.length > 0 ? [listOf(facts)] : []),
    tableOf(['Kind', 'Name', 'Rule', ...columns], cells),
  ];
}

function tableOf(head: readonly string[], rows: readonly (readonly string[])[]): string {
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

function listOf(lines: readonly string[]): string {
  return lines.map((line) => `- ${codeSpan(line)}`).join('\n');
}

function answerCell(answer: string): string {
  return answer.startsWith('if ') ? cell(answer) : answer;
}

/** A pipe ends a cell even within a code span, and parsers differ on a backslash before one. */
function cell(text: string): string {
  return codeSpan(text.replace(/\\(?=\|)/g, unicodeEscapes)).replaceAll('|', '\\|');
}
