import { createHash } from 'node:crypto';
import type { Finding } from '../../core/errors/findings.js';
import { formatAddress, formatMethod } from './endpoints.js';
import { visible } from './escape.js';
import {
  ANONYMOUS,
  countFlags,
  findFlag,
  type ResourcePage,
  type Row,
  type Sheet,
} from './sheet.js';

const STYLE = `
:root { color-scheme: light dark; font: 14px/1.45 Inter, system-ui, sans-serif;
  --line: color-mix(in srgb, CanvasText 14%, Canvas); --dim: color-mix(in srgb, CanvasText 62%, Canvas); }
body { margin: 24px; }
header { display: flex; flex-wrap: wrap; gap: 8px 12px; align-items: center; margin-bottom: 12px; }
h1 { margin: 0 4px 0 0; font-size: 20px; }
input { margin-left: auto; width: 300px; max-width: 100%; padding: 6px 10px; font: inherit;
  border: 1px solid var(--dim); border-radius: 6px; }
p, output, .handler, .no { color: var(--dim); }
table { width: 100%; border-spacing: 0; }
th, td { padding: 7px 10px; border-bottom: 1px solid var(--line); text-align: left; }
thead th { position: sticky; top: 0; background: Canvas; border-bottom-color: var(--dim); }
tbody th, .method, .handler { font: 12.5px ui-monospace, Menlo, Consolas, monospace; }
.method { font-weight: 700; white-space: nowrap; }
.role, .yes, .no, .if { text-align: center; }
.public { --hue: #b45309; } .bypassed { --hue: #7c3aed; } .undeclared, .invalid { --hue: #dc2626; }
.yes { --hue: #15803d; } .if { --hue: #2563eb; }
tr[class], mark { background: color-mix(in srgb, var(--hue) 12%, Canvas); }
tr[class] .method { box-shadow: inset 4px 0 var(--hue); }
tr[class] .access, mark, .yes, .if { color: color-mix(in srgb, var(--hue) 75%, CanvasText); font-weight: 600; }
.findings { --hue: #dc2626; margin: 0 0 12px; padding: 8px 12px 8px 30px; border-radius: 6px;
  background: color-mix(in srgb, var(--hue) 8%, Canvas); }
code { font: 12.5px ui-monospace, Menlo, Consolas, monospace; }
nav { display: flex; flex-wrap: wrap; gap: 4px 18px; margin-bottom: 12px; font-weight: 600; }
h2 { margin: 16px 0 4px; font-size: 17px; }
section ul { margin: 0 0 8px; padding-left: 18px; color: var(--dim); }
section { scroll-margin-top: 100vh; }
@media screen { section:not(:target), body:has(section:target) :is(main, input) { display: none; } }
mark { padding: 2px 10px; border-radius: 12px; }
`;

const SCRIPT = `
const rows = Array.from(document.querySelectorAll('main tbody tr'), (row) => {
  const words = [...row.cells].slice(0, 4).map((cell) => cell.textContent);
  return [row, words.join(' ').toLowerCase()];
});
const input = document.querySelector('input');
input.addEventListener('input', () => {
  const words = input.value.toLowerCase().split(/\\s+/);
  for (const [row, text] of rows) row.hidden = !words.every((word) => text.includes(word));
  const shown = rows.filter(([row]) => !row.hidden).length;
  document.querySelector('output').value = shown < rows.length ? shown + ' of ' + rows.length : shown;
});
`;

/** One file that fetches nothing. Its policy lets no script or style run but its own. */
export function renderHtml(sheet: Sheet): string {
  const { headings: roles, rows, resources, findings, notes } = sheet;
  const counts = countFlags(sheet).map(
    ([flag, count]) => `<mark class="${flag}">${count} ${flag}</mark>`,
  );
  const links = resources.map(
    ({ resource }, index) => `<a href="#resource-${index}">${escapeHtml(resource)}</a>`,
  );
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src ${hashSource(STYLE)}; script-src ${hashSource(SCRIPT)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Access report</title>
<style>${STYLE}</style>
<header>
<h1>Access report</h1>
<span>Endpoints: <output>${rows.length}</output></span>
${counts.join('\n')}
<input type="search" aria-label="Filter" placeholder="Filter by path, handler or rule" autocomplete="off">
</header>
${notes.map((note) => `<p>${escapeHtml(note)}</p>`).join('\n')}
${findings.length > 0 ? `<ul class="findings" aria-label="Findings">\n${findings.map(renderFinding).join('\n')}\n</ul>` : ''}
${links.length > 0 ? `<nav><a href="#">Endpoints</a>${links.join('')}</nav>` : ''}
<main>
<table>
<thead><tr><th>Method</th><th>Path</th><th>Handler</th><th>Access</th>${renderHeadings(roles)}</tr></thead>
<tbody>
${rows.map(renderRow).join('\n')}
</tbody>
</table>
</main>
${resources.map((page, index) => renderPage(page, index, roles)).join('\n')}
${roles.length > 0 ? `<p>A role's column is for a signed-in caller who holds that role and no other.</p>` : ''}
<script>${SCRIPT}</script>
</html>
`;
}

function renderFinding({ code, place, message }: Finding): string {
  return `<li><b>${escapeHtml(code)}</b> at <code>${escapeHtml(place)}</code>: ${escapeHtml(message)}</li>`;
}

function renderRow({ endpoint, answers }: Row): string {
  const flag = findFlag(endpoint);
  return [
    flag ? `<tr class="${flag}">` : '<tr>',
    `<td class="method">${escapeHtml(formatMethod(endpoint))}</td>`,
    `<th scope="row">${escapeHtml(formatAddress(endpoint))}</th>`,
    `<td class="handler">${escapeHtml(endpoint.handler)}</td>`,
    `<td class="access">${escapeHtml(endpoint.description)}</td>`,
    ...answers.map(answerCell),
    '</tr>',
  ].join('');
}

function renderPage(page: ResourcePage, index: number, roles: readonly string[]): string {
  const rows = page.rows.map(({ kind, name, description, answers }) =>
    [
      name === '*' ? '<tr class="public">' : '<tr>',
      `<td class="method">${kind}</td>`,
      `<th scope="row">${name === '*' ? 'every field' : escapeHtml(name)}</th>`,
      `<td class="access"${answers ? '' : ` colspan="${roles.length + 2}"`}>${escapeHtml(description)}</td>`,
      ...(answers ?? []).map(answerCell),
      '</tr>',
    ].join(''),
  );
  return `<section id="resource-${index}">
<h2>${escapeHtml(page.resource)} <span class="handler">${escapeHtml(page.policy)}</span></h2>
<ul>${page.facts.map((fact) => `<li><code>${escapeHtml(fact)}</code></li>`).join('')}</ul>
<table>
<thead><tr><th>Kind</th><th>Name</th><th>Rule</th>${renderHeadings([ANONYMOUS, ...roles])}</tr></thead>
<tbody>
${rows.join('\n')}
</tbody>
</table>
<p>A field's rule is asked on top of the endpoint's. A field that is not listed is neither served nor accepted.</p>
</section>`;
}

function renderHeadings(roles: readonly string[]): string {
  return roles.map((role) => `<th class="role">${escapeHtml(role)}</th>`).join('');
}

function answerCell(answer: string): string {
  return `<td class="${answer.startsWith('if ') ? 'if' : answer}">${escapeHtml(answer)}</td>`;
}

function escapeHtml(value: string): string {
  return visible(value).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function hashSource(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}
