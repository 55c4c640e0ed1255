import { Controller, Get } from '@nestjs/common';
import { Can, Policy, Resource, signedIn } from 'nestjs-authz';
import type { AppSpec, TestApp } from '../../harness/app.js';
import { TENANTS } from '../../tools/diagnostics/found.js';
import { caller, expectServed, stoppedAtStartup } from '../harness.js';

function invoices(tenant: string | false | undefined): AppSpec {
  @Policy('invoice')
  class InvoicePolicy {
    tenant = tenant;
    actions = { read: signedIn() };
    fields = { read: ['id'] };
    load = (id: string) => ({ id, orgId: 'acme' });
  }
  @Controller('invoices')
  class Invoices {
    @Can('invoice', 'read') @Get(':id') show(@Resource() invoice: unknown) {
      return invoice;
    }
  }
  return { controllers: [Invoices], providers: [InvoicePolicy], options: { tenants: TENANTS } };
}

const statusIn = async (app: TestApp, tenant: string) =>
  (await app.send('GET /invoices/1', caller('ann')).set('x-org-id', tenant)).status;

stoppedAtStartup('a policy with no tenant, in an app with tenants', {
  code: 'tenant_undeclared',
  place: 'InvoicePolicy',
  fix: `tenant = 'orgId'`,
  mistaken: invoices(undefined),
  harm: async (app) => expect(await statusIn(app, 'globex')).toBe(200),
  corrected: invoices('orgId'),
  async served(app) {
    expect(await statusIn(app, 'acme')).toBe(200);
    expect(await statusIn(app, 'globex')).toBe(404);
  },
});

it('leaves alone a policy that all tenants share, and an app with no tenants', async () => {
  await expectServed(invoices(false));
  await expectServed({ ...invoices(undefined), options: {} });
});
