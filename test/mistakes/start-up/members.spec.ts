import { Policy, signedIn } from 'nestjs-authz';
import { expectServed, problemsAt } from '../harness.js';

it('finds a field that is meant as conceal or tenant, under strict: true too', async () => {
  @Policy('post')
  class PostPolicy {
    concealed = true;
    tenantField = 'orgId';
    actions = { read: signedIn() };
  }
  for (const strict of [true, '0.3'] as const) {
    expect(await problemsAt({ providers: [PostPolicy] }, strict)).toEqual([
      expect.stringMatching(/^PostPolicy.concealed: .* conceal = true\? \[unknown_name\]/),
      expect.stringMatching(/^PostPolicy.tenantField: .* tenant = 'orgId'\? \[unknown_name\]/),
    ]);
  }
});

it('is served once corrected', async () => {
  @Policy('post')
  class PostPolicy {
    conceal = true;
    tenant = 'orgId';
    actions = { read: signedIn() };
  }
  await expectServed({ providers: [PostPolicy] });
});

it("leaves alone the fields that are a policy's own", async () => {
  abstract class Scoped {
    protected abstract tenantColumn: string;
    load(id: string) {
      return { id, [this.tenantColumn]: 'acme' };
    }
  }
  @Policy('post')
  class PostPolicy extends Scoped {
    protected tenantColumn = 'orgId';
    private readonly concealDrafts = true;
    readonly tenantHeader = 'x-org';
    readonly pageSize = 20;
    isHidden() {
      const { concealDrafts } = this;
      return concealDrafts;
    }
  }
  @Policy('note')
  class NotePolicy {
    readonly tenantField = 'orgId';
    tenant = 'orgId';
  }
  await expectServed({ providers: [PostPolicy, NotePolicy] });
});
