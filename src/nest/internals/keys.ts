// The keys under which Nest's decorators keep their metadata. They are written out, since they are
// not public, and since an optional package cannot be imported. Unless a comment says otherwise,
// each is the same in every version that `versions.ts` names.

/** Written by the decorators of `@nestjs/common` and by `@nestjs/core`. */
export const NEST_KEYS = {
  /** The path of a controller or of a route. */
  path: 'path',
  /** The HTTP method of a route. */
  method: 'method',
  /** What `@Controller({ host })` names. */
  host: 'host',
  version: '__version__',
  sse: '__sse__',
  redirect: '__redirect__',
  /** The decorated parameters of a handler, by `kind:index`. */
  arguments: '__routeArguments__',
  /** Set by `@Res({ passthrough: true })`. */
  passthrough: '__responsePassthrough__',
  /** The list of `@UseGuards()`. */
  guards: '__guards__',
  /** The list of `@UseInterceptors()`. */
  interceptors: '__interceptors__',
  /** `RouterModule` keeps a module's path under this key, followed by the id of the app. */
  modulePath: '__module_path__',
  /** The types of a method's parameters, which the compiler writes for Nest. */
  parameterTypes: 'design:paramtypes',
} as const;

/** Written by `@Module()`, each only where the module lists some. */
export const MODULE_KEYS = ['imports', 'controllers', 'providers'] as const;

/** The kinds of parameter under `NEST_KEYS.arguments`. */
export const PARAMETER_KINDS = {
  request: '0',
  response: '1',
  next: '2',
  /** `@Body()`, `@Args()`, `@Payload()` or `@MessageBody()`. */
  body: '3',
  query: '4',
  headers: '6',
  session: '7',
  ack: '13',
} as const;

/** Written by the decorators of `@nestjs/graphql`. */
export const GRAPHQL_KEYS = {
  /** The name of the type that a class or a method resolves. */
  type: 'graphql:resolver_type',
  /** The name of the field that a method resolves. */
  name: 'graphql:resolver_name',
  isField: 'graphql:resolve_property',
  isReference: 'graphql:resolve_reference',
  /** Since Nest 12: the type was given as a class, so it is no root type, whatever its name. */
  typeIsClass: 'graphql:resolver_type_reference',
  /** From this, Nest 12 builds a resolver's middleware anew where the model's field has some too. */
  composition: 'graphql:field_resolver_composition',
} as const;

/** Written by the decorators of `@nestjs/microservices`. */
export const MICROSERVICE_KEYS = {
  patterns: 'microservices:pattern',
  /** Whether a handler takes messages or events. */
  handlerType: 'microservices:handler_type',
  /** The id of the one transport that a handler is bound to, if it names one. */
  transport: 'microservices:transport',
} as const;

/** What `@EventPattern()` writes under `MICROSERVICE_KEYS.handlerType`. */
export const EVENT_HANDLER = 2;

/** Written by the decorators of `@nestjs/websockets`. */
export const GATEWAY_KEYS = {
  isGateway: 'websockets:is_gateway',
  options: 'websockets:gateway_options',
  port: 'port',
  /** Set by `@SubscribeMessage()`. */
  isHandler: 'websockets:message_mapping',
  /** The name that `@SubscribeMessage()` was given. */
  message: 'message',
  /** Set on a property by `@WebSocketServer()`. */
  wantsServer: 'websockets:is_socket',
} as const;

/** Written by the decorators of `@nestjs/cache-manager`. */
export const CACHE_KEYS = {
  /** What `@CacheKey()` was given. */
  key: 'cache_module:cache_key',
} as const;
