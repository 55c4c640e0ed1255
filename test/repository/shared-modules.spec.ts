import { Test } from '@nestjs/testing';
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The results of the two specs in shared/, run one after the other. */
function resultsWith(variables: object): string[] {
  const script = `
    import { sharedModules, sources, typescript } from './scripts/jest-settings.cjs';
    import { jest } from './scripts/jest.js';
    const moduleNameMapper = { ...sources, ...typescript.moduleNameMapper };
    const testMatch = ['<rootDir>/test/repository/shared/{one,two}.ts'];
    const config = { ...typescript, ...sharedModules, moduleNameMapper, testMatch };
    jest(['--config', JSON.stringify(config), '--runInBand', '--json']);`;
  const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
    cwd: ROOT,
    env: { ...process.env, ...variables },
    encoding: 'utf8',
  });
  return JSON.parse(stdout).testResults.flatMap(({ assertionResults }: any) =>
    assertionResults.map(({ title, status }: any) => `${status}: ${title}`),
  );
}

it.each([
  ['keeps Nest and src for the next spec, and nothing else', '', '2, 2, 1'],
  ['keeps nothing with ISOLATE=1', '1', '1, 1, 1'],
])(
  '%s',
  (_name, ISOLATE, second) => {
    expect(resultsWith({ ISOLATE })).toEqual([
      'passed: has seen Nest, src and this helper in 1, 1, 1 specs',
      'failed: fails',
      `passed: has seen Nest, src and this helper in ${second} specs`,
      'failed: fails',
    ]);
  },
  120_000,
);

it('gives a CommonJS package the Nest that the spec has', async () => {
  const { ClsModule, ClsService } = await import('nestjs-cls');
  const module = await Test.createTestingModule({ imports: [ClsModule.forRoot()] }).compile();
  const cls = module.get(ClsService);
  expect(cls.runWith({ id: 1 } as any, () => cls.get('id'))).toBe(1);
});
