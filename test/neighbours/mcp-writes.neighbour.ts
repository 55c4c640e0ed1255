import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { Payload } from '@nestjs/microservices';
import { McpController, McpStrategy, StreamableHttpTransport, Tool } from '@rekog/mcp-nest';
import { after, byField, Can, is, matches, Policy, Resource, role, Serves } from 'nestjs-authz';
import { z } from 'zod';
import { startApp } from '../harness/app.js';
import { tokenFor } from '../harness/tokens.js';

const ISSUES = [
  { id: '1', projectId: 'a', authorId: 'ann', locked: true },
  { id: '2', projectId: 'a', authorId: 'bob', locked: true },
  { id: '3', projectId: 'b', authorId: 'ann', locked: true },
];

@Policy('issue')
class IssuePolicy {
  load = (id: string) => ISSUES.find((issue) => issue.id === id);
  parents = ['projectId'];
  relations = { author: byField('authorId'), draft: matches({ status: 'draft' }) };
  actions = { update: is('author') };
  fields = { write: [{ status: after(is('draft')), locked: role('admin') }] };
}

const got: unknown[] = [];
const text = z.string().optional();
const tool = (name: string, more = {}) => {
  const fields = { id: text, ids: z.array(z.string()).optional(), projectId: text, status: text };
  return Tool({ name, description: name, parameters: z.object({ ...fields, url: text, ...more }) });
};

@Serves(false)
@McpController()
class Tools {
  @Can('issue', 'update') @tool('edit') edit(@Payload() changes: object) {
    return got.push(changes);
  }
  @Can('issue', 'update') @tool('unlock', { locked: z.boolean().default(false) }) unlock(
    @Payload() changes: object,
  ) {
    return got.push(changes);
  }
  @Can('issue', 'update', { ids: 'ids' }) @tool('remove') remove(@Resource() all: typeof ISSUES) {
    return got.push(all.map(({ id }) => id));
  }
}

const client = new Client({ name: 'test', version: '1' });
afterAll(() => client.close());
beforeAll(async () => {
  const transports = [new StreamableHttpTransport()];
  const strategy = new McpStrategy({ name: 'test', version: '1', transports });
  const app = await startApp({
    controllers: [Tools],
    providers: [IssuePolicy],
    options: { unlistedFields: 'drop' },
    async beforeInit(nest) {
      strategy.setHttpAdapter(nest.getHttpAdapter());
      nest.connectMicroservice({ strategy });
      await nest.startAllMicroservices();
    },
  });
  const requestInit = { headers: { authorization: `Bearer ${tokenFor({ sub: 'ann' })}` } };
  await client.connect(
    new StreamableHTTPClientTransport(new URL('/mcp', app.url), { requestInit }),
  );
});

it.each<[string, Record<string, unknown>, unknown]>([
  ['edit', { id: '1', status: 'draft', url: '/1' }, { id: '1', status: 'draft' }],
  ['edit', { id: '1', status: 'approved' }, 'refused'],
  ['edit', { id: '1', projectId: 'a' }, { id: '1', projectId: 'a' }],
  ['edit', { id: '3', projectId: 'a' }, 'refused'],
  // The schema's default is a write like any other.
  ['unlock', { id: '1' }, 'refused'],
  ['unlock', { id: '1', locked: true }, { id: '1' }],
  ['remove', { ids: ['3', '1'] }, ['3', '1']],
  ['remove', { ids: ['1', '2'] }, 'refused'],
  ['remove', { ids: ['1', '3'], projectId: 'a' }, 'refused'],
  ['remove', { ids: [] }, 'refused'],
])('judges the tool %s with %j', async (name, args, expected) => {
  const { isError } = await client.callTool({ name, arguments: args });
  expect([...got.splice(0), ...(isError ? ['refused'] : [])]).toEqual([expected]);
});
