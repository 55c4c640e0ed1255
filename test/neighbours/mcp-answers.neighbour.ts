import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import {
  MCP_STRATEGY,
  McpController,
  McpStrategy,
  StreamableHttpTransport,
  Tool,
} from '@rekog/mcp-nest';
import { startApp } from '../harness/app.js';
import { tokenFor } from '../harness/tokens.js';
import { classFor, describeAnswers } from '../mistakes/answers/cases.js';

describeAnswers('MCP', async ({ providers, options }) => {
  const strategy = new McpStrategy({
    name: 'test',
    version: '1',
    transports: [new StreamableHttpTransport()],
  });
  const app = await startApp({
    options,
    controllers: [
      classFor((name) => Tool({ name, description: name }) as MethodDecorator, McpController()),
    ],
    providers: [...providers, { provide: MCP_STRATEGY, useValue: strategy }],
    async beforeInit(nest) {
      strategy.setHttpAdapter(nest.getHttpAdapter());
      nest.connectMicroservice({ strategy });
      await nest.startAllMicroservices();
    },
  });
  return {
    ...app,
    async call(name, who) {
      const client = new Client({ name: 'test', version: '1' });
      const requestInit = { headers: { authorization: `Bearer ${tokenFor(who)}` } };
      await client.connect(
        new StreamableHTTPClientTransport(new URL('/mcp', app.url), { requestInit }),
      );
      const { content, isError } = (await client.callTool({ name, arguments: {} })) as any;
      await client.close();
      const { text } = content[0];
      if (!isError) return { text, data: JSON.parse(text) };
      return { text, code: text.includes('may not be served') ? 'answer_forbidden' : undefined };
    },
  };
});
