import { Controller, Get } from '@nestjs/common';
import { AccessReport, AuthzModule, Policy, Roles, signedIn } from 'nestjs-authz';
import { Findings } from '../../../src/core/errors/findings.js';
import { SECRET } from '../../harness/tokens.js';
import { problemsAt, startAt, warningsOf } from '../../mistakes/harness.js';
import { command, moduleOf } from '../cli/command.js';
import { TENANTS } from './found.js';

@Policy('invoice')
class InvoicePolicy {
  actions = { read: signedIn() };
}
@Controller()
class Typos {
  @Roles('amdin') @Get() show() {}
}
const options = { tenants: TENANTS, roles: { admin: ['invoices:read'] } };
/** It has one finding, of a code that 0.3 added. */
const app = { providers: [InvoicePolicy], options };

describe('the strict option', () => {
  it.each([false, true, { allow: [] }])('only warns of a new code under %j', async (strict) => {
    const running = await startAt(app, strict);
    const report = running.nest.get(AccessReport);
    expect(report.findings()).toEqual([]);
    expect(JSON.parse(report.render('json')).findings).toEqual([]);
    expect(warningsOf(running, 'tenant_undeclared')).toHaveLength(1);
  });

  it.each(['0.3', { level: '0.3' }] as const)('refuses old and new codes under %j', async (one) => {
    expect(await problemsAt({ ...app, controllers: [Typos] }, one)).toEqual([
      expect.stringContaining('[unknown_name]'),
      expect.stringContaining('[tenant_undeclared]'),
    ]);
  });

  it.each(['0.3', undefined] as const)('allows a new code at the level %s', async (level) => {
    const running = await startAt(app, { level, allow: ['tenant_undeclared:InvoicePolicy'] });
    expect(warningsOf(running, 'tenant_undeclared')).toEqual([]);
    expect(running.nest.get(AccessReport).findings()).toEqual([]);
  });

  it.each([0.3, '0.2', '0.4', 'true', { level: 0.3 }, { level: true }])(
    'takes no %j',
    async (strict) => {
      expect(await problemsAt({}, strict as never)).toEqual([
        expect.stringMatching(/strict(\.level)? must be '0.3'/),
      ]);
    },
  );
});

describe('a finding about an answer', () => {
  it.each([
    [true, false],
    ['0.3', true],
    [{ level: '0.3', allow: ['answer_unproved:Posts.other'] }, true],
  ] as const)('is logged once for each place under %j', (strict, isRefused) => {
    const lines: string[] = [];
    const log = (line: string) => void lines.push(line);
    const findings = new Findings({ warn: log, error: log }, strict);
    for (const message of ['row 1', 'row 2'])
      expect(findings.raise({ code: 'answer_unproved', place: 'Posts.show', message })).toBe(
        isRefused,
      );
    expect(lines).toEqual(['Posts.show: row 1 [answer_unproved]']);
  });
});

describe('the command', () => {
  const root = (strict?: any) =>
    moduleOf({
      imports: [AuthzModule.forRoot({ jwt: { secret: SECRET }, ...options, strict })],
      providers: [InvoicePolicy],
    });

  it.each([undefined, true])('exits 0 on a new code with --strict, under %s', async (strict) => {
    const { code, output } = await command(root(strict), 'routes', '--strict');
    expect(code).toBe(0);
    expect(output).not.toContain('tenant_undeclared');
    expect(output).toContain('Add --strict-level 0.3');
  });

  it('exits 1 on it with --strict-level 0.3, unless the app allows it', async () => {
    expect(await command(root(true), 'routes', '--strict-level', '0.3')).toMatchObject({
      code: 1,
      output: expect.stringContaining('[tenant_undeclared]'),
      errors: [expect.stringMatching(/^InvoicePolicy: /)],
    });
    const allowing = root({ allow: ['tenant_undeclared'] });
    expect((await command(allowing, 'routes', '--strict-level=0.3')).code).toBe(0);
  });

  it('exits 1 with no flag for an app at that level, which would not start', async () => {
    expect((await command(root('0.3'), 'routes')).code).toBe(1);
  });

  it('takes no other level, and needs the options', async () => {
    expect(() => command(root(), 'routes', '--strict-level=0.4')).toThrow('is not a level');
    const useFactory = () => ({ jwt: { secret: SECRET } });
    const late = moduleOf({ imports: [AuthzModule.forRootAsync({ useFactory })] });
    await expect(command(late, 'routes', '--strict-level=0.3')).rejects.toThrow('Add --boot');
  });
});
