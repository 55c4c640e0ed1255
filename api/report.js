// Compares the built package's exports with the reports in this folder. `--write` updates them.
import { mkdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import install from '../test/install.js';

install();
const requireForTests = createRequire(new URL('../test/package.json', import.meta.url));
const { Extractor, ExtractorConfig } = requireForTests('@microsoft/api-extractor');

const localBuild = process.argv.includes('--write');
const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports)
  .filter(([, target]) => target.import)
  .map(([path, target]) => [
    path.slice(2) || 'index',
    resolve(target.import.replace(/\.js$/, '.d.ts')),
  ]);
const quiet = { default: { logLevel: 'none' } };
mkdirSync('reports/api', { recursive: true });

for (const [name, file] of entries) {
  const compilerOptions = {
    module: 'NodeNext',
    target: 'ES2023',
    strict: true,
    skipLibCheck: true,
    types: ['node'],
  };
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve(),
      mainEntryPointFilePath: file,
      compiler: { overrideTsconfig: { compilerOptions, files: [file] } },
      newlineKind: 'lf',
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('api'),
        reportTempFolder: resolve('reports/api'),
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: quiet, tsdocMessageReporting: quiet },
    },
  });
  const { succeeded } = Extractor.invoke(config, { localBuild, printApiReportDiff: !localBuild });
  if (!succeeded) {
    console.error(
      `api/${name}.api.md is out of date. If the change is meant, run "npm run api -- --write" and add it to CHANGELOG.md.`,
    );
    process.exitCode = 1;
  }
}
