import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { Controller } from '@nestjs/common';
import { Ctx, Payload } from '@nestjs/microservices';
import {
  acceptedContent,
  inputRequired,
  MCP_STRATEGY,
  type McpContext,
  McpController,
  McpHttpControllerFor,
  McpStrategy,
  Prompt,
  PublicTool,
  Resource as McpResource,
  ResourceTemplate,
  StreamableHttpTransport,
  Tool,
  ToolRoles,
  ToolScopes,
} from '@rekog/mcp-nest';
import {
  AccessReport,
  Allow,
  anyOf,
  Authenticated,
  AuthzService,
  Can,
  CanList,
  Changes,
  CurrentUser,
  fromCookie,
  is,
  type ListFilter,
  Policy,
  Public,
  Resource,
  Roles,
  scope,
  Scopes,
  Serves,
  signedIn,
  Where,
} from 'nestjs-authz';
import { z } from 'zod';
import { type AppSpec, PLATFORMS, startApp } from '../harness/app.js';
import { SECRET, tokenFor } from '../harness/tokens.js';
import { admin, POST, PostPolicy } from './posts.js';

let ran: string[];
const clients: Client[] = [];
beforeEach(() => void (ran = []));
afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())));

const tool = (name: string, parameters?: z.ZodObject) =>
  Tool({ name, description: name, parameters });
const contents = (uri: string) => ({ contents: [{ uri, text: `${ran.push(uri)}` }] });
const fields = { id: z.string(), title: z.string().optional(), authorId: z.string().optional() };

@McpController()
class Tools {
  @Authenticated() @tool('me') me(@CurrentUser('id') id: string) {
    ran.push('me');
    return id;
  }
  @tool('purge') @Roles('admin') purge() {
    return ran.push('purge');
  }
  @Scopes('write') @tool('write') write() {
    return ran.push('write');
  }
  @tool('forgotten') forgotten() {
    return ran.push('forgotten');
  }
  @Can('post', 'update') @tool('edit', z.object(fields)) edit(
    @Resource() post: object,
    @Payload() changes: object,
  ) {
    ran.push('edit');
    return { ...post, ...changes };
  }
  @Roles('admin') @McpResource({ uri: 'app://config', name: 'config' }) config() {
    return contents('app://config');
  }
  @Roles('admin') @ResourceTemplate({ uriTemplate: 'app://logs/{day}', name: 'logs' }) logs() {
    return contents('app://logs/1');
  }
  @Roles('admin') @Prompt({ name: 'audit', description: 'audit' }) audit() {
    ran.push('audit');
    return { messages: [] };
  }
}

@McpController()
class OpenTools {
  @Public() @tool('ping') ping() {
    return ran.push('ping');
  }
}

async function start(
  { server, ...spec }: AppSpec & { server?: Partial<McpStrategy['options']> } = {},
  transport = new StreamableHttpTransport(),
) {
  const transports = [transport];
  const strategy = new McpStrategy({ name: 'test', version: '1', transports, ...server });
  const app = await startApp({
    controllers: [Tools],
    ...spec,
    providers: [...(spec.providers ?? [PostPolicy]), { provide: MCP_STRATEGY, useValue: strategy }],
    async beforeInit(nest) {
      await nest.getHttpAdapter().init?.();
      await spec.beforeInit?.(nest);
      strategy.setHttpAdapter(nest.getHttpAdapter());
      nest.connectMicroservice({ strategy });
      await nest.startAllMicroservices();
    },
  });
  async function connect(claims?: object, { mode = 'legacy' as 'legacy' | 'auto', org = '' } = {}) {
    const headers: Record<string, string> = { 'x-org': org };
    if (claims) headers.authorization = `Bearer ${tokenFor(claims)}`;
    const client = new Client(
      { name: 'test', version: '1' },
      { versionNegotiation: { mode }, capabilities: { elicitation: { form: {} } } },
    );
    const link = new StreamableHTTPClientTransport(new URL('/mcp', app.url), {
      requestInit: { headers },
    });
    await client.connect(link);
    clients.push(client);
    return {
      client,
      link,
      tools: async () => (await client.listTools()).tools.map(({ name }) => name),
      async call(name: string, args = {}) {
        const { content, isError } = (await client.callTool({ name, arguments: args })) as any;
        return isError ? `error: ${content[0].text}` : JSON.parse(content[0].text);
      },
    };
  }
  const post = (name: string, caller?: string | object) =>
    app
      .send('POST /mcp', caller)
      .accept('application/json, text/event-stream')
      .send({ jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name } });
  const read = (uri: string, caller?: string | object) =>
    post('', caller).send({ method: 'resources/read', params: { uri } });
  return { app, strategy, connect, post, read };
}

const FORBIDDEN = 'error: You are not allowed to do this';
const SERVERS = PLATFORMS.flatMap((platform) => [
  { platform, mode: 'legacy' as const, statefulMode: false },
  { platform, mode: 'legacy' as const, statefulMode: true },
  { platform, mode: 'auto' as const, statefulMode: false },
]);

describe.each(SERVERS)(
  'on $platform, protocol $mode, sessions $statefulMode',
  ({ platform, mode, statefulMode }) => {
    const serve = () => start({ platform }, new StreamableHttpTransport({ statefulMode }));

    it('runs a tool for whom its rule lets in, and an undeclared one for no one', async () => {
      const { connect } = await serve();
      const [ann, root] = [await connect({ sub: 'ann' }, { mode }), await connect(admin, { mode })];
      expect(await ann.call('me')).toBe('ann');
      expect(await ann.call('purge')).toBe(FORBIDDEN);
      expect(await root.call('forgotten')).toContain('Missing @Public()');
      expect(ran).toEqual(['me']);
      expect(await root.call('purge')).toBe(2);
    });

    it('lists only what the caller could call', async () => {
      const { connect } = await serve();
      const counts = async ({ client }: { client: Client }) => [
        (await client.listResources()).resources.length,
        (await client.listResourceTemplates()).resourceTemplates.length,
        (await client.listPrompts()).prompts.length,
      ];
      const [ann, root] = [
        await connect({}, { mode }),
        await connect({ ...admin, scope: 'write' }, { mode }),
      ];
      expect([await ann.tools(), await counts(ann)]).toEqual([
        ['me', 'edit'],
        [0, 0, 0],
      ]);
      expect([await root.tools(), await counts(root)]).toEqual([
        ['me', 'purge', 'write', 'edit'],
        [1, 1, 1],
      ]);
    });
  },
);

describe.each(PLATFORMS)('on %s', (platform) => {
  it('answers 401 and insufficient_scope over HTTP', async () => {
    const { app, post } = await start({ platform });
    expect((await post('me').expect(401)).body.code).toBe('credentials_missing');
    await post('me', 'junk')
      .expect(401)
      .expect('WWW-Authenticate', /invalid_token/);
    await post('write', {})
      .expect(403)
      .expect('WWW-Authenticate', /insufficient_scope/);
    await app.send('GET /mcp').expect(401);
    await app
      .send('POST /mcp', {})
      .type('json')
      .accept('application/json, text/event-stream')
      .send('{')
      .expect(400);
    expect(ran).toEqual([]);
    await post('write', { scope: 'write' }).expect(200);
    expect(ran).toEqual(['write']);
  });

  it('lets a stranger see and call only what is public', async () => {
    const { connect, post, read } = await start({ platform, controllers: [Tools, OpenTools] });
    const stranger = await connect();
    expect(await stranger.tools()).toEqual(['ping']);
    expect(await stranger.call('ping')).toBe(1);
    await post('me').expect(401);
    await read('app://logs/1').expect(401);
    expect(ran).toEqual(['ping']);
  });

  it('asks every client to sign in behind authz.middleware', async () => {
    const { post } = await start({
      platform,
      controllers: [OpenTools],
      beforeInit: (nest) => nest.use('/mcp', nest.get(AuthzService).middleware(signedIn())),
    });
    await post('ping').expect(401);
    await post('ping', {}).expect(200);
  });

  it('guards the tools behind a controller of the app, even a public one', async () => {
    const transport = new StreamableHttpTransport();
    @Public()
    @Controller('mcp')
    class Route extends McpHttpControllerFor(transport) {}
    const { connect, post } = await start({ platform, controllers: [Tools, Route] }, transport);
    await post('purge').expect(401);
    expect(await (await connect({})).call('purge')).toBe(FORBIDDEN);
    expect(await (await connect(admin)).call('purge')).toBe(1);
  });
});

it('guards resources, templates and prompts', async () => {
  const { connect } = await start();
  const uses = [
    (client: Client) => client.readResource({ uri: 'app://config' }),
    (client: Client) => client.readResource({ uri: 'app://logs/1' }),
    (client: Client) => client.getPrompt({ name: 'audit' }),
  ];
  const [ann, root] = [await connect({}), await connect(admin)];
  for (const use of uses) await expect(use(ann.client)).rejects.toThrow('not allowed');
  expect(ran).toEqual([]);
  for (const use of uses) await use(root.client);
  expect(ran).toEqual(['app://config', 'app://logs/1', 'audit']);
});

it('applies a policy to the object, the arguments and the result', async () => {
  const { connect } = await start();
  const [ann, bob] = [await connect({ sub: 'ann' }), await connect({ sub: 'bob' })];
  expect(await bob.call('edit', { id: '1' })).toBe(FORBIDDEN);
  expect(await ann.call('edit', { id: '2' })).toContain('not found');
  expect(await ann.call('edit', { id: '1', authorId: 'bob' })).toMatch(/^error: /);
  expect(ran).toEqual([]);
  expect(await ann.call('edit', { id: '1', title: 'New' })).toEqual({ id: '1', title: 'New' });
});

describe('a read has no changes', () => {
  const parameters = z.object({ id: z.string(), format: z.string().default('short') });
  @McpController()
  class Reads {
    @Can('post', 'read') @tool('show', parameters) show(@Resource() post: object) {
      return post;
    }
    @Can('post', 'update') @tool('save', parameters) save() {
      ran.push('save');
    }
    @Can('post', 'read') @Changes('post') @tool('suggest', parameters) suggest() {
      ran.push('suggest');
    }
    @Can('post', 'read')
    @Serves(false)
    @ResourceTemplate({ uriTemplate: 'app://posts/{id}', name: 'post' })
    post() {
      return contents('app://posts/1');
    }
    @Can('post', 'read')
    @Serves(false)
    @Prompt({ name: 'sum-up', description: 'sum-up', parameters })
    sumUp() {
      return { messages: [] };
    }
  }

  it('in a tool with a default, a template or a prompt', async () => {
    const { connect } = await start({ controllers: [Reads] });
    const [ann, bob] = [await connect({ sub: 'ann' }), await connect({ sub: 'bob' })];
    const prompt = { name: 'sum-up', arguments: { id: '1', format: 'long' } };
    expect(await bob.call('show', { id: '1' })).toBe(FORBIDDEN);
    await expect(bob.client.readResource({ uri: 'app://posts/1' })).rejects.toThrow('not allowed');
    await expect(bob.client.getPrompt(prompt)).rejects.toThrow('not allowed');
    expect(ran).toEqual([]);
    expect(await ann.call('show', { id: '1' })).toEqual({ id: '1', title: 'Hello' });
    expect((await ann.client.readResource({ uri: 'app://posts/1' })).contents).toHaveLength(1);
    expect((await ann.client.getPrompt(prompt)).messages).toEqual([]);
  });

  it('but another action has, and so has a tool that says so', async () => {
    const ann = await (await start({ controllers: [Reads] })).connect({ sub: 'ann' });
    for (const name of ['save', 'suggest'])
      expect(await ann.call(name, { id: '1' })).toMatch(/^error: .*write these fields/);
    expect(ran).toEqual([]);
  });
});

describe('inputRequired()', () => {
  const answer = z.object({ sure: z.boolean() });
  const ask = (context: McpContext) => {
    if (acceptedContent(context.getInputResponses(), 'sure', answer)?.sure) return undefined;
    const sure = inputRequired.elicit({ message: 'Sure?', requestedSchema: answer });
    return inputRequired({ inputRequests: { sure } });
  };
  const byId = z.object({ id: z.string() });
  @McpController()
  class Asking {
    @Can('post', 'update') @tool('one', byId) one(
      @Resource() post: object,
      @Ctx() context: McpContext,
    ) {
      return ask(context) ?? post;
    }
    @CanList('post', 'read') @tool('all') all(
      @Where() where: ListFilter,
      @Ctx() context: McpContext,
    ) {
      return ask(context) ?? where.filter([POST]);
    }
    @Can('post', 'read') @tool('alike', byId) alike(@Resource() post: object) {
      return { ...post, resultType: 'input_required' };
    }
  }

  it('reaches the client, and the answer that follows is cut', async () => {
    const { connect } = await start({ controllers: [Asking] });
    const ann = await connect({ sub: 'ann' }, { mode: 'auto' });
    ann.client.setRequestHandler('elicitation/create', ({ params }) => {
      ran.push(params.message);
      return { action: 'accept', content: { sure: true } };
    });
    const cut = { id: '1', title: 'Hello' };
    expect([await ann.call('one', { id: '1' }), await ann.call('all')]).toEqual([cut, [cut]]);
    expect(ran).toEqual(['Sure?', 'Sure?']);
    expect(await ann.call('alike', { id: '1' })).toEqual(cut);
  });
});

describe('an outputSchema', () => {
  @Policy('post')
  class WithSecret extends PostPolicy {
    override fields: any = { read: ['id', 'title', { secret: is('author') }], write: [] };
  }
  const text = z.string();
  function serve(action: string, outputSchema: any, at?: string) {
    @McpController()
    class Typed {
      @Can('post', action)
      @Serves('post', { at })
      @Tool({ name: 'show', description: 'show', parameters: z.object({ id: text }), outputSchema })
      show(@Resource() post: object) {
        return post;
      }
    }
    return start({ controllers: [Typed], providers: [WithSecret] });
  }
  const warnings = ({ logs }: { logs: string[] }) =>
    logs.filter((line) => line.includes('outputSchema'));

  it.each([
    ['in Zod', z.object({ id: text, authorId: text }), undefined],
    ['in JSON Schema', { type: 'object', required: ['authorId'] }, undefined],
    ['in a page', z.object({ items: z.array(z.object({ authorId: text })) }), 'items'],
  ])('that requires a field which is not listed stops start-up, %s', async (_name, schema, at) => {
    await expect(serve('read', schema, at)).rejects.toThrow(
      `Typed.show: its outputSchema requires 'authorId', which fields.read of 'post' does not list`,
    );
  });

  it('that requires a field which only some callers get is a warning', async () => {
    const { app } = await serve('read', z.object({ id: text, secret: text }));
    expect(warnings(app)).toEqual([expect.stringMatching(/^warn: Typed.show: .*'secret'/)]);
  });

  it('is left alone where such fields are optional, or every caller gets them', async () => {
    const optional = z.object({ id: text, secret: text.optional(), authorId: text.optional() });
    const open = await serve('read', optional);
    const own = await serve('update', z.object({ id: text, secret: text }));
    expect([warnings(open.app), warnings(own.app)]).toEqual([[], []]);
    const [root, ann] = [await open.connect(admin), await own.connect({ sub: 'ann' })];
    expect(await root.call('show', { id: '1' })).toEqual({ id: '1', title: 'Hello' });
    expect(await ann.call('show', { id: '1' })).toMatchObject({ secret: 'hidden' });
  });
});

describe('challenges', () => {
  const protectedResource = {
    resource: 'https://api.example/mcp',
    authorizationServers: ['https://auth.example'],
  };
  @McpController()
  class Scoped {
    @Allow(anyOf(scope('a'), scope('b'))) @tool('either') either() {
      return ran.push('either');
    }
    @Scopes('files')
    @ResourceTemplate({ uriTemplate: 'app://files/{path*}{?version}', name: 'files' })
    files() {
      return contents('app://files/a');
    }
    @Public() @ResourceTemplate({ uriTemplate: 'app://help/{page}', name: 'help' }) help() {
      return contents('app://help/1');
    }
  }
  const serve = () => start({ controllers: [Scoped], options: { protectedResource } });

  it('are given for a template, also beside something public', async () => {
    const { read } = await serve();
    const uri = 'app://files/a/b?version=2';
    await read(uri)
      .expect(401)
      .expect('WWW-Authenticate', /scope="files"/);
    await read(uri, {})
      .expect(403)
      .expect('WWW-Authenticate', /insufficient_scope/);
    await read('app://nothing').expect(200);
    expect(ran).toEqual([]);
    await read('app://help/1').expect(200);
    await read(uri, { scope: 'files' }).expect(200);
    expect(ran).toEqual(['app://help/1', 'app://files/a']);
  });

  it('ask for one scope where either would do', async () => {
    const { post } = await serve();
    await post('either', {})
      .expect(403)
      .expect('WWW-Authenticate', /scope="a"$/);
    expect(ran).toEqual([]);
    for (const one of ['a', 'b']) await post('either', { scope: one }).expect(200);
    expect(ran).toEqual(['either', 'either']);
  });
});

describe.each(SERVERS)(
  `the server's own decorators, on $platform, protocol $mode, sessions $statefulMode`,
  ({ platform, mode, statefulMode }) => {
    @Authenticated()
    @McpController()
    class Theirs {
      @ToolScopes(['write']) @tool('scoped') scoped() {
        return ran.push('scoped');
      }
      @ToolRoles(['admin']) @tool('roled') roled() {
        return ran.push('roled');
      }
    }
    const serve = (server = {}) =>
      start(
        { platform, controllers: [Theirs], server },
        new StreamableHttpTransport({ statefulMode }),
      );

    it('are checked against the caller who signed in', async () => {
      const { connect } = await serve();
      const ann = await connect({ sub: 'ann', scope: 'read' }, { mode });
      const root = await connect({ ...admin, scope: 'write' }, { mode });
      expect([await ann.tools(), await root.tools()]).toEqual([[], ['scoped', 'roled']]);
      await expect(ann.call('scoped')).rejects.toThrow('requires scopes');
      await expect(ann.call('roled')).rejects.toThrow('requires roles');
      expect(ran).toEqual([]);
      expect([await root.call('scoped'), await root.call('roled')]).toEqual([1, 2]);
    });

    it(`leave the app's resolveUser to decide`, async () => {
      const { connect } = await serve({ resolveUser: () => undefined });
      expect(await (await connect({ ...admin, scope: 'write' }, { mode })).tools()).toEqual([]);
    });
  },
);

it('gives no field of a result that it cannot cut', async () => {
  const built = () => ({ content: [{ type: 'text' as const, text: JSON.stringify(POST) }] });
  const parameters = z.object({ id: z.string() });
  @McpController()
  class Built {
    @Can('post', 'read') @tool('built', parameters) built() {
      return built();
    }
  }
  const use = [Can('post', 'read')];
  const { connect, strategy } = await start({
    controllers: [Built],
    options: { endpoints: [{ controller: McpStrategy, handler: 'registerTool', use }] },
  });
  strategy.registerTool({ name: 'late', description: 'late', parameters, handler: built });
  const ann = await connect({ sub: 'ann' });
  expect(await ann.call('built', { id: '1' })).toEqual({});
  expect(await ann.call('late', { id: '1' })).toMatch(/^error: .*McpStrategy.registerTool/s);
});

it(`does not take the server's own @PublicTool for a declaration`, async () => {
  @McpController()
  class Theirs {
    @PublicTool() @tool('theirs') theirs() {
      return ran.push('theirs');
    }
  }
  const { connect, post } = await start({ controllers: [Theirs] });
  await post('theirs').expect(401);
  expect(await (await connect(admin)).call('theirs')).toContain('Missing @Public()');
  expect(ran).toEqual([]);
});

it('takes a cookie from its own origin only', async () => {
  const { post } = await start({ options: { jwt: { secret: SECRET, from: fromCookie('token') } } });
  const cookie = `token=${tokenFor({})}`;
  await post('me').set({ cookie, 'sec-fetch-site': 'cross-site' }).expect(403);
  expect(ran).toEqual([]);
  await post('me').set({ cookie, 'sec-fetch-site': 'same-origin' }).expect(200);
  expect(ran).toEqual(['me']);
});

it('names the path of a server to which a mutator may have added handlers', async () => {
  const serverMutator: McpStrategy['options']['serverMutator'] = (server) => {
    server.registerTool('unseen', {}, () => ({ content: [] }));
    return server;
  };
  const spec = { controllers: [], server: { serverMutator } };
  const open = await start(spec);
  expect(open.app.nest.get(AccessReport).findings()).toMatchObject([
    { code: 'unguarded_mount', place: '/mcp' },
  ]);
  expect((await open.post('unseen').expect(200)).body.result).toEqual({ content: [] });

  const guarded = await start({
    ...spec,
    beforeInit: (nest) => nest.use('/mcp', nest.get(AuthzService).middleware(signedIn())),
  });
  expect(guarded.app.nest.get(AccessReport).findings()).toEqual([]);
  await guarded.post('unseen').expect(401);
});

it.each(['tools/list', 'resources/read'])(
  'does not start if a shared cache may keep %s, unless all is public',
  async (method) => {
    const server = { cacheHints: { [method]: { cacheScope: 'public', ttlMs: 1000 } } };
    await expect(start({ server })).rejects.toThrow(`is not public, and cacheHints['${method}']`);
    await (await start({ server, controllers: [OpenTools] })).post('ping').expect(200);
  },
);

it('checks each message of a batch', async () => {
  const { app } = await start();
  const calls = ['me', 'purge', 'write'].map((name, id) => ({
    jsonrpc: '2.0',
    id,
    method: 'tools/call',
    params: { name },
  }));
  await app
    .send('POST /mcp', {})
    .accept('application/json, text/event-stream')
    .send(calls)
    .expect(200);
  expect(ran).toEqual(['me']);
});

it('gives each request of one session its own caller', async () => {
  const { connect, post } = await start(
    {},
    new StreamableHttpTransport({ statefulMode: true, enableJsonResponse: true }),
  );
  const { sessionId } = (await connect(admin)).link;
  const names = Array.from({ length: 20 }, (_, index) => `user${index}`);
  const answers = await Promise.all(
    names.map((sub) => post('me', { sub }).send({ id: sub }).set('mcp-session-id', sessionId!)),
  );
  expect(answers.map(({ body }) => JSON.parse(body.result.content[0].text))).toEqual(names);
});

it('signs in once for a call', async () => {
  let loads = 0;
  const { post } = await start({
    options: { users: { load: ({ id }) => ({ id, load: ++loads }) } },
  });
  await post('me', {}).expect(200);
  expect([ran, loads]).toEqual([['me'], 1]);
});

it('lists by the roles that the tenant gives', async () => {
  const grants = (_principal: unknown, org: string) =>
    ({ acme: { roles: ['admin'] }, other: {} })[org];
  const byHeader = await start({
    options: { tenants: { of: (call) => call.header('x-org'), grants } },
  });
  const lists = [];
  for (const org of ['acme', 'other', '', 'foreign'])
    lists.push(await (await byHeader.connect({}, { org })).tools());
  expect(lists).toEqual([['me', 'purge', 'edit'], ['me', 'edit'], ['me', 'edit'], []]);

  const byArgument = await start({
    options: { tenants: { of: (call) => call.params.org, grants } },
  });
  const ann = await byArgument.connect({});
  expect(await ann.tools()).toContain('purge');
  expect(await ann.call('purge')).toBe(FORBIDDEN);
});

it('closes a tool that is registered in code, until the endpoints option declares for it', async () => {
  const handler = () => ({ content: [{ type: 'text' as const, text: `${ran.push('late')}` }] });
  const closed = await start();
  closed.strategy.registerTool({ name: 'late', description: 'late', handler });
  const root = await closed.connect(admin);
  expect(await root.tools()).not.toContain('late');
  expect(await root.call('late')).toContain('McpStrategy.registerTool');

  const endpoints = [{ controller: McpStrategy, handler: 'registerTool', use: [Roles('admin')] }];
  const declared = await start({ options: { endpoints } });
  declared.strategy.registerTool({ name: 'late', description: 'late', handler });
  expect(declared.app.nest.get(AccessReport).findings()).toEqual([]);
  expect(await (await declared.connect({})).call('late')).toBe(FORBIDDEN);
  expect(ran).toEqual([]);
  const allowed = await declared.connect(admin);
  expect(await allowed.tools()).toContain('late');
  expect(await allowed.call('late')).toBe(1);
});

it('lists each in the report, and finds no open mount', async () => {
  const report = (await start()).app.nest.get(AccessReport);
  expect(
    report.endpoints().map(({ method, path, description }) => `${method} ${path}: ${description}`),
  ).toEqual([
    'resource app://config: role admin',
    'resource-template app://logs/{day}: role admin',
    'prompt audit: role admin',
    'tool edit: can update post',
    'tool forgotten: undeclared',
    'tool me: signed in',
    'tool purge: role admin',
    'tool write: scope write',
  ]);
  expect(report.findings()).toEqual([]);
});

it('runs only open tools over a transport that has no request, as stdio has none', async () => {
  const { InMemoryTransport } = await import('@modelcontextprotocol/server');
  const [near, far] = InMemoryTransport.createLinkedPair();
  const local: any = {
    kind: 'stdio',
    start: (context: any) =>
      context.createBoundServer({ transport: 'stdio', stateless: false }).connect(far),
    close: () => far.close(),
  };
  await start({ controllers: [Tools, OpenTools] }, local);
  const client = new Client({ name: 'test', version: '1' });
  await client.connect(near);
  clients.push(client);
  expect((await client.listTools()).tools.map(({ name }) => name)).toEqual(['ping']);
  for (const name of ['me', 'ping']) await client.callTool({ name });
  expect(ran).toEqual(['ping']);
});
