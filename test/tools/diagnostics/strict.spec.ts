import { Controller, Get, Param, VersioningType } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  AccessReport,
  allOf,
  Allow,
  AuthzModule,
  AuthzService,
  check,
  Public,
  RelationsOf,
  Resource,
  role,
  Roles,
} from 'nestjs-authz';
import { testPrincipal } from 'nestjs-authz/testing';
import { blogWith, command, moduleOf, snapshot } from '../cli/command.js';
import { startApp, startupProblems } from '../../harness/app.js';
import { SECRET } from '../../harness/tokens.js';
import { DraftsController, ROLES } from '../report/blog.js';
import { found, foundIn } from './found.js';

@Controller('typos')
class Typos {
  @Roles('amdin') @Get('a') a() {}
  @Roles('edtor') @Get('b') b() {}
}
const spec = { controllers: [Typos], options: { roles: ROLES } };
const MESSAGE = `the role 'amdin' is not in the role map. Did you mean 'admin'? If not, add it to options.roles.`;

describe('at start-up', () => {
  it('logs each finding once, in one block with the undeclared endpoints at their served paths', async () => {
    const app = await startApp({
      ...spec,
      controllers: [DraftsController, Typos],
      beforeInit: (nest) =>
        nest
          .setGlobalPrefix('api')
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '2' }),
    });
    expect(app.nest.get(AccessReport).findings()).toEqual([
      { code: 'unknown_name', place: 'Typos.a', message: MESSAGE },
      expect.objectContaining({ place: 'Typos.b' }),
    ]);
    const first = app.logs.findIndex((line) => line.startsWith('warn'));
    const block = app.logs.slice(first, first + 3);
    expect(block).toEqual([
      `warn: Typos.a: ${MESSAGE} [unknown_name]`,
      expect.stringMatching(/^warn: Typos.b: /),
      expect.stringMatching(/^error: GET \/api\/v2\/drafts: Missing @Public/),
    ]);
    expect(app.logs.filter((line) => /^(warn|error)/.test(line))).toEqual(block);
  });

  it('stops under strict, and says how to accept each', async () => {
    expect(await startupProblems({ ...spec, options: { roles: ROLES, strict: true } })).toEqual([
      expect.stringContaining(`add 'unknown_name:Typos.a' to strict.allow`),
      expect.stringContaining(`add 'unknown_name:Typos.b' to strict.allow`),
    ]);
  });

  it('accepts a code in one place, or everywhere', async () => {
    const allowing = (...allow: any[]) => ({
      ...spec,
      options: { roles: ROLES, strict: { allow } },
    });
    expect(await startupProblems(allowing('unknown_name:Typos.a', 'id_guessed'))).toEqual([
      expect.stringMatching(/^Typos.b/),
    ]);
    expect(await found(allowing('unknown_name'))).toEqual([]);
    expect(await startupProblems(allowing('unknown_nmae'))).toEqual([
      expect.stringContaining(`Did you mean 'unknown_name'?`),
    ]);
  });

  it('gives no all-clear to a test that never starts the app, and still stops it later', async () => {
    const module = await Test.createTestingModule({
      imports: [AuthzModule.forRoot({ jwt: { secret: SECRET }, roles: ROLES, strict: true })],
      controllers: [Typos],
    }).compile();
    expect(module.get(AccessReport).findings()).toHaveLength(2);
    await expect(module.init()).rejects.toThrow('2 mistakes');
  });
});

describe('the command', () => {
  const app = blogWith({}, Typos);

  it.each(['table', 'json', 'markdown', 'html'])(
    'lists them as %s, and exits 0',
    async (format) => {
      const { code, output } = await command(app, 'routes', `--format=${format}`);
      expect(code).toBe(0);
      expect(output!.match(/unknown_name/g)).toHaveLength(2);
      expect((await command(blogWith(), 'routes', `--format=${format}`)).output).not.toContain(
        'Findings',
      );
    },
  );

  it('exits 1 on them with --strict, unless the app allows them', async () => {
    expect(await command(app, 'routes', '--strict')).toMatchObject({
      code: 1,
      errors: [expect.stringMatching(/^Typos.a/), expect.stringMatching(/^Typos.b/)],
    });
    const allowing = blogWith({ strict: { allow: ['unknown_name'] } }, Typos);
    expect((await command(allowing, 'routes', '--strict')).code).toBe(0);
    expect((await command(blogWith(), 'routes', '--strict')).code).toBe(0);
  });

  it('exits 1 with no flag for a strict app, which would not start', async () => {
    const strict = blogWith({ strict: true }, Typos);
    expect((await command(strict, 'routes', '--strict')).errors).toHaveLength(2);
    expect((await command(strict, 'routes')).code).toBe(1);
    expect((await snapshot(strict)).code).toBe(1);
  });

  it('needs --boot for --strict where the options come from a factory', async () => {
    const useFactory = () => ({ jwt: { secret: SECRET }, roles: ROLES });
    const late = moduleOf({
      imports: [AuthzModule.forRootAsync({ useFactory })],
      controllers: [Typos],
    });
    await expect(command(late, 'routes', '--strict')).rejects.toThrow('Add --boot');
    expect((await command(late, 'routes', '--strict', '--boot')).errors).toHaveLength(2);
  });
});

describe('resource_absent', () => {
  const unlocked = allOf(
    role('editor'),
    check<any>('unlocked', ({ resource }) => !resource?.locked),
  );
  @RelationsOf('post')
  class Posts {
    load = (id: string) => ({ locked: id === 'locked' });
  }
  @Controller()
  class Editing {
    @Allow(unlocked) @Get('blind/:id') blind(@Param('id') _id: string) {}
    @Allow(unlocked) @Get('seeing/:id') seeing(@Resource('post') _post: unknown) {}
    @Public() @Get() home() {}
  }
  const start = (strict: any) =>
    startApp({ controllers: [Editing], providers: [Posts], options: { strict } });
  const editor = { roles: ['editor'], exp: 4_000_000_000 };
  const principal = testPrincipal({ roles: ['editor'] });

  it('is logged once, when a call first meets it', async () => {
    const app = await start(false);
    expect(await app.status('GET /seeing/locked', editor)).toBe(403);
    expect(await app.status('GET /seeing/free', editor)).toBe(200);
    expect(foundIn(app)).toEqual([]);
    expect(await app.status('GET /blind/locked', editor)).toBe(200);
    expect(await app.status('GET /blind/other', editor)).toBe(200);
    expect(foundIn(app)).toEqual(['resource_absent:Editing.blind']);
    expect(app.logs.filter((line) => line.startsWith('warn'))).toEqual([
      expect.stringMatching(/Editing.blind: check 'unlocked' .* \[resource_absent\]$/),
    ]);
  });

  it('refuses every such call under strict, unless it is allowed', async () => {
    const app = await start(true);
    expect(await app.status('GET /blind/locked', editor)).toBe(403);
    expect(await app.status('GET /blind/locked', editor)).toBe(403);
    expect(await app.status('GET /seeing/free', editor)).toBe(200);
    const allowing = await start({ allow: ['resource_absent:Editing.blind'] });
    expect(await allowing.status('GET /blind/locked', editor)).toBe(200);
  });

  it.each([false, true])('is found in the service, with strict: %s', async (strict) => {
    const app = await start(strict);
    const authz = app.nest.get(AuthzService);
    expect(await authz.can(principal, unlocked, { locked: false })).toBe(true);
    expect(await authz.can(principal, unlocked, undefined)).toBe(false);
    expect(foundIn(app)).toEqual([]);
    expect(await authz.can(principal, unlocked)).toBe(!strict);
    expect(foundIn(app)).toEqual([expect.stringMatching(/^resource_absent:AuthzService/)]);
  });
});
