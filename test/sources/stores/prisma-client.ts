import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

const requireFrom = (home: string) => createRequire(join(home, 'index.js'));

export function prismaVersion(home: string): string {
  return requireFrom(home)('prisma/package.json').version;
}

/** The client that the Prisma which `home` finds generates for a schema. It is kept for later runs. */
export async function generateClient(home: string, schema: string): Promise<any> {
  const hash = createHash('sha1').update(prismaVersion(home) + schema);
  const folder = join(home, 'generated', hash.digest('hex'));
  if (!existsSync(folder)) await generate(home, schema, folder);
  return (await import(join(folder, 'client', 'client.ts'))).PrismaClient;
}

/** Another worker may want the same folder, so it appears whole. */
async function generate(home: string, schema: string, folder: string): Promise<void> {
  mkdirSync(dirname(folder), { recursive: true });
  const cwd = mkdtempSync(`${folder}-`);
  // Generating uses no engine, but the command downloads them unless it is given paths.
  const env = {
    ...process.env,
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    PRISMA_QUERY_ENGINE_LIBRARY: process.execPath,
    CHECKPOINT_DISABLE: '1',
  };
  const cli = requireFrom(home).resolve('prisma/build/index.js');
  try {
    writeFileSync(join(cwd, 'schema.prisma'), schema);
    await promisify(execFile)(process.execPath, [cli, 'generate', '--schema=schema.prisma'], {
      cwd,
      env,
    });
    renameSync(cwd, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
