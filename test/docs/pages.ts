import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export interface Block {
  /** From the root of the checkout. */
  page: string;
  /** The line of its opening fence. */
  line: number;
  code: string;
}

const FENCED = /^ *```(\w*).*\n([\s\S]*?)^ *```$/gm;

export function read(page: string): string {
  return readFileSync(join(ROOT, page), 'utf8');
}

export function blocksIn(page: string, language = /^(ts|typescript)$/): Block[] {
  const text = read(page);
  return [...text.matchAll(FENCED)]
    .filter((match) => language.test(match[1]!))
    .map((match) => ({
      page,
      line: text.slice(0, match.index).split('\n').length,
      code: match[2]!,
    }));
}

/** The relative links whose file or heading does not exist. */
export function brokenLinks(page: string, text = read(page)): string[] {
  const prose = text.replace(FENCED, '').replace(/`[^`\n]*`/g, '');
  return [...prose.matchAll(/\]\(([^)\s]+)|^\[[^\]]+\]: +(\S+)/gm)]
    .map((match) => match[1] ?? match[2]!)
    .filter((link) => {
      if (/^[a-z]+:/.test(link)) return false;
      const [path, anchor] = link.split('#');
      const file = path ? resolve(ROOT, dirname(page), path) : resolve(ROOT, page);
      if (!existsSync(file)) return true;
      return anchor !== undefined && file.endsWith('.md') && !anchorsIn(file).includes(anchor);
    });
}

/** As GitHub makes them from headings. */
function anchorsIn(file: string): string[] {
  const prose = readFileSync(file, 'utf8').replace(FENCED, '');
  return [...prose.matchAll(/^#+ (.*)$/gm)].map((match) =>
    match[1]!
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}
