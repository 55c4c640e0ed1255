import { Module, type ModuleMetadata, type Type } from '@nestjs/common';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { AuthzModule, type AuthzOptions } from 'nestjs-authz';
import { parseArguments } from '../../../src/tools/cli/arguments.js';
import { runOn } from '../../../src/tools/cli/run.js';
import { deviceAuth, PostRelations, PostsController, ROLES } from '../report/blog.js';

export function moduleOf(metadata: ModuleMetadata): Type {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

export function blogWith(options: AuthzOptions = {}, ...controllers: Type[]): Type {
  const own = { jwt: { secret: undefined }, roles: ROLES, authenticators: [deviceAuth] };
  return moduleOf({
    imports: [AuthzModule.forRoot({ ...own, ...options })],
    controllers: [PostsController, ...controllers],
    providers: [PostRelations],
  });
}

/** The command, on a module that is imported already. */
export function command(root: Type, name: string, ...options: string[]) {
  return runOn(root, parseArguments([name, 'app.module.js', ...options])!, false);
}

const folder = mkdtempSync(join(tmpdir(), 'nestjs-authz-'));
afterAll(() => rmSync(folder, { recursive: true }));
export const file = join(folder, 'access.json');

export function snapshot(root: Type, ...options: string[]) {
  return command(root, 'snapshot', `--file=${file}`, ...options);
}

/** The lines of --check, with + before a wider change and - before any other. */
export async function changes(was: Type, now: Type, ...options: string[]): Promise<string[]> {
  expect((await snapshot(was, ...options)).code).toBe(0);
  const { code, output } = await snapshot(now, '--check', ...options);
  const lines = output!.split('\n\n').flatMap((section) => {
    const [title, ...rest] = section.trim().split('\n  ');
    return rest.map((line) => `${title!.startsWith('Wider') ? '+' : '-'} ${line}`);
  });
  expect(code).toBe(lines.length > 0 ? 1 : 0);
  return lines;
}
