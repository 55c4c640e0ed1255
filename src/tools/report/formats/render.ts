import { listKnown } from '../../../core/errors/configuration.js';
import { sheetOf, type SheetOptions } from '../sheet.js';
import type { ReportSource } from '../source.js';
import { htmlOf } from './html.js';
import { jsonOf } from './json.js';
import { markdownOf } from './markdown.js';
import { tableOf } from './table.js';

export const FORMATS = { table: tableOf, json: jsonOf, markdown: markdownOf, html: htmlOf };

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
  return FORMATS[format](sheetOf(source, { ...options, everyRole }), options.color);
}
