import { Controller, Get } from '@nestjs/common';
import {
  Allow,
  allOf,
  AuthzService,
  DECISION_CHANNEL,
  type DecisionEvent,
  permission,
  Public,
  role,
} from 'nestjs-authz';
import { channel, subscribe, unsubscribe } from 'node:diagnostics_channel';
import { startApp, type TestApp } from '../../harness/app.js';
import { secondsFromNow, tokenFor } from '../../harness/tokens.js';

@Controller()
class Reports {
  @Allow(allOf(role('staff'), permission('reports:read'))) @Get() read() {}
  @Public() @Get('open') open() {}
  @Get('forgotten') forgotten() {}
}

let app: TestApp;
beforeAll(async () => {
  app = await startApp({
    controllers: [Reports],
    options: {
      tenants: {
        of: (call) => call.query.org,
        grants: (_principal, org) => (org === 'acme' ? {} : null),
      },
    },
  });
});
beforeEach(() => void (app.logs.length = 0));
// A token with no expiry would add a warning to the log.
const exp = secondsFromNow(3600);
const reader = { sub: 'ann', role: 'staff', permissions: 'reports:read', exp };

describe('the log', () => {
  it('has one debug line for a denial, with the endpoint, the caller and the part that failed', async () => {
    await app.send('GET /', reader).expect(200);
    await app.send('GET /', { sub: 'bob', role: 'staff', act: { sub: 'sam' }, exp }).expect(403);
    await app.send('GET /?org=other', reader).expect(403);
    await app.send('GET /').expect(401);
    expect(app.logs).toEqual([
      `debug: Reports.read denied to 'bob' (really 'sam'): forbidden: needs permission reports:read`,
      `debug: Reports.read denied to 'ann': forbidden: 'ann' is not a member of the call's tenant`,
      'debug: Reports.read denied to an anonymous caller: credentials_missing: no credential was sent',
    ]);
  });

  it(`escapes line breaks and control characters in a caller's text`, async () => {
    await app.send('GET /', { sub: 'a\nb\rc\u2028d\u0085e\u001b[2J', exp }).expect(403);
    expect(app.logs).toEqual([
      String.raw`debug: Reports.read denied to 'a\nb\u000dc\u2028d\u0085e\u001b[2J': forbidden: needs role staff`,
    ]);
  });

  it('quotes no part of a token that cannot be parsed', async () => {
    const [header, , signature] = tokenFor({}).split('.');
    await app
      .send('GET /', `${header}.${Buffer.from('private words').toString('base64url')}.${signature}`)
      .expect(401);
    expect(app.logs).toEqual([expect.not.stringContaining('private')]);
  });

  it('has an error line where the fault is not the caller’s', async () => {
    await app.send('GET /forgotten', reader).expect(500);
    expect(app.logs).toEqual([
      `error: Reports.forgotten denied to 'ann': endpoint_undeclared: it declares nothing`,
    ]);
  });
});

describe('the decision channel', () => {
  async function eventsOf(work: () => Promise<unknown>): Promise<DecisionEvent[]> {
    const events: DecisionEvent[] = [];
    const listener = (event: unknown) => void events.push(event as DecisionEvent);
    subscribe(DECISION_CHANNEL, listener);
    await work().finally(() => unsubscribe(DECISION_CHANNEL, listener));
    return events;
  }

  it('gets one event for each call, with the actor and the tenant', async () => {
    const events = await eventsOf(async () => {
      await app.send('GET /?org=acme', { ...reader, act: { sub: 'sam' } }).expect(200);
      await app.send('GET /', { sub: 'bob' }).expect(403);
      await app.send('GET /', { exp: 1 }).expect(401);
      await app.send('GET /open', reader).expect(200);
    });
    const read = { endpoint: 'Reports.read', transport: 'http' };
    expect(events).toEqual([
      { ...read, allowed: true, principalId: 'ann', actorId: 'sam', tenant: 'acme' },
      {
        ...read,
        allowed: false,
        principalId: 'bob',
        code: 'forbidden',
        reason: 'needs role staff',
      },
      { ...read, allowed: false, code: 'token_expired', reason: 'the token has expired' },
      { endpoint: 'Reports.open', transport: 'http', allowed: true },
    ]);
  });

  it('gets the decisions of AuthzService', async () => {
    const authz = app.nest.get(AuthzService);
    const job = authz.principal({ id: 'job', roles: ['system'] });
    const events = await eventsOf(async () => {
      expect(await authz.can(job, role('system'))).toBe(true);
      expect(await authz.can(job, role('admin'))).toBe(false);
      await authz.decide(job, role('admin'));
      await authz.authorize(job, role('system'));
      await expect(authz.authorize(job, role('admin'))).rejects.toThrow();
    });
    expect(
      events.map(({ endpoint, allowed, principalId }) => `${endpoint} ${allowed} ${principalId}`),
    ).toEqual(
      ['can true', 'can false', 'decide false', 'authorize true', 'authorize false'].map(
        (event) => `AuthzService.${event} job`,
      ),
    );
  });

  it('is given nothing while no one subscribes', async () => {
    const published: unknown[] = [];
    const idle = channel(DECISION_CHANNEL);
    Object.defineProperty(idle, 'publish', {
      value: (event: unknown) => published.push(event),
      configurable: true,
    });
    try {
      await app.send('GET /', reader).expect(200);
      await app.send('GET /', {}).expect(403);
      expect(published).toEqual([]);
      expect(await eventsOf(async () => app.send('GET /', reader))).toEqual([]);
      expect(published).toHaveLength(1);
    } finally {
      Reflect.deleteProperty(idle, 'publish');
    }
  });
});
