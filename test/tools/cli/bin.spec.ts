import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { BUILDS, install } from './installed.js';

const { write, compile, node, bin } = install();
const command = (line: string) => node([bin('esm'), ...line.split(' ')]);
const FILES = { esm: 'app.module.mjs', cjs: 'app.module.cjs' };

const APP = `${readFileSync(new URL('../report/blog.ts', import.meta.url), 'utf8')}
import { Module } from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { AuthzModule } from 'nestjs-authz';

console.log('the app prints this');
setInterval(() => {}, 1000);

@Module({ controllers: [PostsController], providers: [PostRelations] })
export class PostsModule {}

const options = { roles: ROLES, authenticators: [deviceAuth] };
@Module({
  imports: [
    AuthzModule.forRoot({ ...options, jwt: { secret: undefined } }),
    PostsModule,
    RouterModule.register([{ path: 'blog', module: PostsModule }]),
  ],
  providers: [{ provide: 'database', useFactory: () => { throw new Error('no database'); } }],
})
export class AppModule {}

const useFactory = async () => ({ ...options, jwt: { secret: 'x'.repeat(32) } });
@Module({ imports: [AuthzModule.forRootAsync({ useFactory }), PostsModule] })
export class AsyncModule {}

@Module({ imports: [AppModule], controllers: [DraftsController] })
export class DraftsModule {}

@Controller(Array.from({ length: 3000 }, (_, index) => 'many/' + index))
class Many { @Public() @Get() get() {} }
@Module({ imports: [AppModule], controllers: [Many] })
export class LargeModule {}
`;
for (const build of BUILDS) compile(FILES[build], build, APP);

it.each([
  ['esm', 'esm'],
  ['esm', 'cjs'],
  ['cjs', 'cjs'],
] as const)(
  'the %s command lists a %s app with no secret and no database, apart from what the app prints',
  async (own, app) => {
    const { code, stdout, stderr } = await node([bin(own), 'routes', FILES[app], '--format=json']);
    expect({ code, stderr }).toEqual({ code: 0, stderr: 'the app prints this\n' });
    expect(JSON.parse(stdout).endpoints[2]).toMatchObject({
      method: 'DELETE',
      path: '/blog/posts/:id',
      handler: 'PostsController.remove',
      roles: { editor: 'no', admin: 'yes' },
    });
  },
);

it.each(BUILDS)('--boot reads the role map of an async factory in a %s app', async (build) => {
  const ended = await command(`routes ${FILES[build]} --export AsyncModule --boot --role reader`);
  expect(ended.code).toBe(0);
  expect(ended.stdout).toMatch(/^GET +\/posts +PostsController.list .* yes$/m);
  expect(ended.stdout).not.toContain('PostsController.create');
});

it('exits 1 on an undeclared endpoint, with no color in a pipe', async () => {
  const { code, stdout, stderr } = await command('routes app.module.cjs --export DraftsModule');
  expect(code).toBe(1);
  expect(stdout).toMatch(/^GET +\/drafts +DraftsController.list +undeclared$/m);
  expect(stdout).not.toContain('\x1b');
  expect(stderr).toContain('Missing @Public() or @Permissions() on DraftsController.list');
});

it('has colors in a terminal, unless NO_COLOR is set', async () => {
  const inTerminal = async (noColor: string) => {
    const env = JSON.stringify({ TERM: 'xterm', NO_COLOR: noColor });
    write('terminal.cjs', `process.stdout.isTTY = true; Object.assign(process.env, ${env});`);
    return (await node(['-r', './terminal.cjs', bin('esm'), 'routes', FILES.esm])).stdout;
  };
  expect(await inTerminal('')).toContain('\x1b[33mGET');
  expect(await inTerminal('1')).toMatch(/^METHOD[ -~\n]+$/);
});

it('gives a pipe all of a large report, and minds no reader that leaves early', async () => {
  const line = 'routes app.module.mjs --export LargeModule --format json';
  expect(JSON.parse((await command(line)).stdout).endpoints).toHaveLength(3010);
  const left = await node([bin('esm'), ...line.split(' ')], ({ stdout }) =>
    stdout!.once('data', () => stdout!.destroy()),
  );
  expect(left).toMatchObject({ code: 0, stderr: 'the app prints this\n' });
});

it('writes one snapshot from either build, and tells when the app differs from it', async () => {
  expect(await command('snapshot app.module.mjs')).toMatchObject({ code: 0 });
  expect(await command('snapshot app.module.cjs --check')).toMatchObject({ code: 0 });
  compile('opened.mjs', 'esm', APP.replace(`@Roles('admin') @Delete`, '@Public() @Delete'));
  const { code, stdout } = await command('snapshot opened.mjs --check');
  expect(code).toBe(1);
  expect(stdout).toContain('  DELETE /blog/posts/:id: was admin, now public\n');
});

it.each([
  ['process.exit(0)', 'The app ended the process'],
  [`throw new Error('no .env')`, 'Error: no .env'],
  ['export const answer = 42', 'exports no Nest module'],
])('exits 2 for a file that is %s', async (source, message) => {
  write('odd.mjs', source);
  const { code, stdout, stderr } = await command('routes odd.mjs');
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toContain(message);
});

it.each([
  ['throws', `if (!process.env.DB_URL) throw new Error('DB_URL is required');`],
  ['rejects', `if (!process.env.DB_URL) void Promise.reject(new Error('DB_URL is required'));`],
])(
  'says in plain words that a module %s for want of a variable, and takes --env-file',
  async (name, line) => {
    const file = `${name}.mjs`;
    compile(
      file,
      'esm',
      `${APP}\n${line}\nconsole.log(process.env.DB_URL);\nawait new Promise(setImmediate);`,
    );
    const bare = await command(`routes ${file}`);
    expect(bare.code).toBe(2);
    expect(bare.stderr).toMatch(
      /could not be loaded. Error: DB_URL is required\n.*\n.*--env-file.*\n$/,
    );
    write('a.env', 'DB_URL=first');
    write('b.env', '# later\nDB_URL="second"');
    const given = await command(`routes ${file} --env-file a.env --env-file b.env`);
    expect(given).toMatchObject({ code: 0, stderr: 'the app prints this\nsecond\n' });
  },
);

it('nestjs-authz/testing works under Vitest', async () => {
  const spec = `${APP}
    import { Test } from '@nestjs/testing';
    import { assertPublicEndpoints, signedInAs, withTestSignIn } from 'nestjs-authz/testing';
    import { expect, it } from 'vitest';

    it('signs in', async () => {
      const module = await withTestSignIn(Test.createTestingModule({ imports: [AsyncModule] })).compile();
      const app = module.createNestApplication();
      await app.listen(0, '127.0.0.1');
      const statusAs = async (role) =>
        (await fetch((await app.getUrl()) + '/posts', { headers: signedInAs({ roles: [role] }) })).status;
      expect([await statusAs('editor'), await statusAs('guest')]).toEqual([200, 403]);
      assertPublicEndpoints(app, ['GET /posts/featured', 'GET /posts/feed', 'POST /posts/hook']);
      expect(() => assertPublicEndpoints(app, [])).toThrow('not listed');
      await app.close();
    });`;
  compile('blog.test.mjs', 'esm', spec);
  const vitest = dirname(createRequire(import.meta.url).resolve('vitest/package.json'));
  const { code, stdout } = await node([join(vitest, 'vitest.mjs'), 'run', '--reporter=json']);
  expect(JSON.parse(stdout.slice(stdout.indexOf('{')))).toMatchObject({
    numPassedTests: 1,
    success: true,
  });
  expect(code).toBe(0);
}, 120_000);
