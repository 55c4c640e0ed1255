import type { Sheet } from '../sheet.js';

export function jsonOf({ roles, rows, resources: pages, findings, notes }: Sheet): string {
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
