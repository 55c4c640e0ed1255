import { readdirSync, readFileSync } from 'node:fs';
import ts from 'typescript';
import { scenarios } from './scenarios.js';

describe('on PGlite', () => {
  delete process.env.DATABASE_URL;
  scenarios();
});

it('has a domain that imports only itself and nestjs-authz', () => {
  const folder = new URL('domain/', import.meta.url);
  const imports = readdirSync(folder)
    .flatMap((file) => ts.preProcessFile(readFileSync(new URL(file, folder), 'utf8')).importedFiles)
    .map(({ fileName }) => fileName)
    .filter((name) => !/^\.\/[\w-]+\.js$/.test(name));
  expect(new Set(imports)).toEqual(new Set(['nestjs-authz']));
});
