import type { InstanceWrapper } from '../../nest/internals/deep-imports.js';
import { GATEWAY_KEYS } from '../../nest/internals/keys.js';

const PROPERTY = 'nestjs-authz:server';

/**
 * Calls back with a gateway's server, before `afterInit` and before any client can connect. Nest
 * has no lifecycle hook that early, so the instance gets a `@WebSocketServer()` property of ours.
 * The instance may not be made yet: it gets the property when Nest takes it from its wrapper.
 */
export function onServer(wrapper: InstanceWrapper, callback: (server: unknown) => void): void {
  const inherited = Object.getPrototypeOf(wrapper) as object;
  Object.defineProperty(wrapper, 'instance', {
    configurable: true,
    set: (instance: unknown) => void Reflect.set(inherited, 'instance', instance, wrapper),
    get() {
      const instance = Reflect.get(inherited, 'instance', wrapper) as object | null | undefined;
      if (instance && !Reflect.hasOwnMetadata(GATEWAY_KEYS.wantsServer, instance, PROPERTY)) {
        Reflect.defineMetadata(GATEWAY_KEYS.wantsServer, true, instance, PROPERTY);
        Object.defineProperty(instance, PROPERTY, { enumerable: true, set: callback });
      }
      return instance;
    },
  });
}
