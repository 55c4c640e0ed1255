import type { HttpRequest } from '../http/http.transport.js';
import type { Method } from '../mounts/layers.js';

// The parts of @rekog/mcp-nest 2 that are used here. Its own types would be a dependency of every app.

export interface McpStrategy {
  readonly transportId: symbol;
  readonly options: {
    readonly transports: readonly McpTransport[];
    readonly serverMutator?: unknown;
    readonly resolveUser?: unknown;
    /** By the method of a request. */
    readonly cacheHints?: Readonly<Record<string, { readonly cacheScope?: string } | undefined>>;
  };
  bindRequestHandlers(server: { server: SdkServer }, session: unknown, request?: HttpRequest): void;
  /** The user whom the server's own `@ToolScopes` and `@ToolRoles` are checked against. */
  getUser?(request: unknown): object | undefined;
}

/** The metadata key of the options of `@Tool()`. */
export const TOOL_OPTIONS = 'mcp:tool';

/** Only one that serves HTTP has these. */
export type McpTransport = { readonly endpoint?: string } & Partial<
  Record<'handlePost' | 'handleGet' | 'handleDelete', Method>
>;

export interface SdkServer {
  setRequestHandler(method: string, ...rest: unknown[]): unknown;
}

export interface Capability {
  readonly metadata: Readonly<Record<string, unknown>>;
  invoke(payload: unknown, context: { getRawRequest(): HttpRequest | undefined }): unknown;
}

/** One sort of thing that a server offers. */
export interface Kind {
  /** In the pattern of its handlers, and so in the report. */
  readonly name: string;
  /** The field that tells one from another. */
  readonly key: string;
  /** The strategy's list of those that are methods of a controller, and its method that gives them all. */
  readonly declared: string;
  readonly all: string;
  /** The strategy's method that adds one which is no method. */
  readonly register?: string;
  /** The request that lists them, and the field of its answer. */
  readonly list: readonly [method: string, field: string];
  /** The request that uses one. */
  readonly call: string;
}

export const READ = 'resources/read';

export const KINDS: readonly Kind[] = [
  {
    name: 'tool',
    key: 'name',
    declared: 'tools',
    all: 'getTools',
    register: 'registerTool',
    list: ['tools/list', 'tools'],
    call: 'tools/call',
  },
  {
    name: 'prompt',
    key: 'name',
    declared: 'prompts',
    all: 'getPrompts',
    register: 'registerPrompt',
    list: ['prompts/list', 'prompts'],
    call: 'prompts/get',
  },
  {
    name: 'resource',
    key: 'uri',
    declared: 'resources',
    all: 'getResources',
    register: 'registerResource',
    list: ['resources/list', 'resources'],
    call: READ,
  },
  {
    name: 'resource-template',
    key: 'uriTemplate',
    declared: 'templates',
    all: 'getTemplates',
    list: ['resources/templates/list', 'resourceTemplates'],
    call: READ,
  },
];
