import { GATEWAY_KEYS } from '../../nest/internals/keys.js';
import type { AppClass, Entry } from '../../nest/transport.js';

/** The handler of a gateway's connection, whether or not the class has such a method. */
export const CONNECTION = 'handleConnection';

export function isGateway(type: unknown): boolean {
  return typeof type === 'function' && Reflect.hasMetadata(GATEWAY_KEYS.isGateway, type);
}

/** The connection of a gateway, and its messages. */
export function gatewayEntries({ type, isController, methods }: AppClass): Entry[] {
  if (isController || !isGateway(type)) return [];
  const messages: Entry[] = [];
  for (const [handler, callback] of methods) {
    if (!Reflect.hasMetadata(GATEWAY_KEYS.isHandler, callback)) continue;
    const path = String(Reflect.getMetadata(GATEWAY_KEYS.message, callback));
    messages.push({ handler, method: 'message', path });
  }
  const connection: Entry = {
    handler: CONNECTION,
    method: 'connect',
    path: addressOf(type),
    parameters: [],
    implied: 'authenticated',
    leadsTo: messages.map(({ handler }) => handler),
  };
  return [connection, ...messages];
}

/** Such as `/chat`, or `:81 /live /chat` with a port, a path and a namespace. */
function addressOf(type: object): string {
  const port = Reflect.getMetadata(GATEWAY_KEYS.port, type) as number | undefined;
  const { path, namespace } = (Reflect.getMetadata(GATEWAY_KEYS.options, type) ?? {}) as Record<
    string,
    unknown
  >;
  const parts = [path, typeof namespace === 'function' ? '*' : namespace]
    .filter(Boolean)
    .map((part) => String(part).replace(/^\/?/, '/'));
  return [...(port ? [`:${port}`] : []), ...parts].join(' ') || '/';
}
