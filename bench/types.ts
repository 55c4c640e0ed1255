// What `AuthzTypes['policies']` costs the compiler, on an app whose policies all refer to each other.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { interleave, printTable, ratios, withSpread } from './figures.js';

const POLICIES = 100;
const FOLDER = 'node_modules/.cache/typed-app';

const indexes = Array.from({ length: POLICIES }, (_, index) => index);

const HEAD = `import { Controller, Get, Patch } from '@nestjs/common';
import { allOf, Allow, anyOf, byField, caller, can, Can, CanList, is, matches, not } from 'nestjs-authz';
import { Policy, role, type Source, through, Where, type WhereOf } from 'nestjs-authz';`;

const LINES = `declare module 'nestjs-authz' {
  interface AuthzTypes { policies: { ${indexes.map((index) => `r${index}: Policy${index}`).join('; ')} } }
}`;

function writeResource(own: number): string {
  const next = (own + 1) % POLICIES;
  return `
export interface Row${own} { id: number; ownerId: string; locked: boolean; parent: Row${next}; members: { userId: string; level: string }[] }
@Policy('r${own}') export class Policy${own} {
  source(): Source<Row${own}, Partial<Row${own}>> { throw new Error(); }
  relations = { owner: byField('ownerId'), locked: matches({ locked: true }),
    editor: matches({ members: { some: { userId: caller(), level: { in: ['editor', 'owner'] } } } }) };
  actions = { read: anyOf(is('owner', 'editor'), through('parent', anyOf(can('r${next}', 'read'), is('owner')), { depth: 3 })),
    update: anyOf(role('admin'), allOf(is('editor'), not(is('locked', 'owner')))), delete: is('owner') };
  fields = { read: ['id', { members: is('owner') }], write: [{ parentId: can('r${next}', 'update') }] };
}
@Controller('r${own}') export class Controller${own} {
  @CanList('r${own}', 'read') @Get() list(@Where() where: WhereOf<Policy${own}>) { return where(); }
  @Can('r${own}', 'read') @Get(':id') read() {}
  @Allow(anyOf(role('admin'), can('r${own}', 'update'))) @Patch(':id') update() {}
}`;
}

/** The whole run of `tsc`, with the settings of Nest's starter, in milliseconds. */
function timeCompiler(file: string): number {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  const flags =
    '--ignoreConfig --strict --declaration --experimentalDecorators --skipLibCheck --module nodenext --types node --outDir out';
  const start = performance.now();
  execFileSync(process.execPath, [tsc, ...flags.split(' '), file], {
    cwd: FOLDER,
    stdio: 'inherit',
  });
  return performance.now() - start;
}

export async function run(): Promise<void> {
  const installed = join(FOLDER, 'node_modules/nestjs-authz');
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(installed, { recursive: true });
  for (const name of ['dist', 'package.json'])
    cpSync(name, join(installed, name), { recursive: true });
  const app = [HEAD, ...indexes.map(writeResource)].join('\n');
  writeFileSync(join(FOLDER, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(FOLDER, 'plain.ts'), app);
  writeFileSync(join(FOLDER, 'typed.ts'), `${app}\n${LINES}`);

  const times = await interleave(
    { plain: () => timeCompiler('plain.ts'), typed: () => timeCompiler('typed.ts') },
    { rounds: 3, warmUp: 0 },
  );
  printTable(
    `Compiling ${POLICIES} policies`,
    ['measure', 'ratio'],
    [
      [
        `with AuthzTypes['policies'], against without`,
        withSpread(ratios(times.typed, times.plain), 2),
      ],
    ],
  );
}
