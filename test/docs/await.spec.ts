import { spawnSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { blocksIn, read, ROOT } from './pages.js';

const FILE = 'test/docs/await/editing.ts';

it("reports a forgotten await with the guide's ESLint rules, and no line that has it", () => {
  const [block] = blocksIn('docs/guides/services.md', /^js$/);
  // It stands in the checkout, from where typescript-eslint is found.
  const config = join(ROOT, 'test/docs/await', `eslint.${process.pid}.mjs`);
  writeFileSync(config, block!.code);
  const eslint = join(ROOT, 'node_modules/eslint/bin/eslint.js');
  const { stdout } = spawnSync(process.execPath, [eslint, '-c', config, '-f', 'json', FILE], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  rmSync(config);

  const expected = read(FILE)
    .split('\n')
    .flatMap((text, index) => {
      const rule = /; \/\/ (\S+)$/.exec(text)?.[1];
      return rule ? { line: index + 1, ruleId: `@typescript-eslint/${rule}` } : [];
    });
  expect(expected).toHaveLength(2);
  expect(JSON.parse(stdout)[0].messages).toMatchObject(expected);
}, 300_000);
