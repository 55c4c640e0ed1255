import type { Type } from '@nestjs/common';
import { MICROSERVICE_KEYS } from '../../nest/internals/keys.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { Plans } from '../../nest/plans/plans.js';
import type { Endpoint } from '../../nest/transport.js';
import { rpcTransport } from '../rpc/rpc.transport.js';
import { type Capability, type Kind, KINDS, type McpStrategy } from './strategy.js';

/** The plans of one server's tools, resources and prompts. */
export class Capabilities {
  private readonly declared = new Map<string, Plan>();

  constructor(
    private readonly strategy: McpStrategy,
    private readonly plans: Plans,
  ) {
    for (const plan of plans.all.filter(({ transport }) => transport === rpcTransport)) {
      const id: unknown = Reflect.getMetadata(MICROSERVICE_KEYS.transport, methodOf(plan));
      if (id !== strategy.transportId) continue;
      // Of two with one name, Nest keeps the later.
      for (const { method, path } of plan.entries) this.declared.set(`${method} ${path}`, plan);
    }
  }

  get all(): Plan[] {
    const registered = KINDS.filter((kind) =>
      this.of(kind).some((one) => this.isRegistered(kind, one)),
    );
    return [...this.declared.values(), ...registered.map((kind) => this.registered(kind))];
  }

  /** `undefined` if the server has none by this name. */
  named(kind: Kind, name: unknown): Plan | undefined {
    if (typeof name !== 'string') return undefined;
    const declared = this.declared.get(`${kind.name} ${name}`);
    if (declared) return declared;
    const isOffered = this.of(kind).some(({ metadata }) => metadata[kind.key] === name);
    return isOffered ? this.registered(kind) : undefined;
  }

  /** Whether it was added as a plain function, for which Nest runs no guard. */
  isRegistered(kind: Kind, capability: Capability): boolean {
    return !(Reflect.get(this.strategy, kind.declared) as Capability[]).includes(capability);
  }

  /** All such functions are one endpoint, the method that added them, so the `endpoints` option can declare for it. */
  registered(kind: Kind): Plan {
    const endpoint = this.endpointOf(kind);
    const known = this.plans.of(endpoint.type).find(({ handler }) => handler === endpoint.handler);
    return known ?? this.plans.add(endpoint);
  }

  /** Whether the app has registered such a function, or has declared for those that it will. */
  expectsRegistered(kind: Kind): boolean {
    return (
      this.of(kind).some((one) => this.isRegistered(kind, one)) ||
      (kind.register !== undefined && this.plans.isDeclared(this.endpointOf(kind)))
    );
  }

  /** As the strategy's class gives them, before any wrapper. */
  of(kind: Kind): Capability[] {
    const all = Reflect.get(
      Object.getPrototypeOf(this.strategy) as object,
      kind.all,
    ) as () => Capability[];
    return all.call(this.strategy);
  }

  private endpointOf({ name, all, register: handler = all }: Kind): Endpoint {
    const entries = [{ handler, method: name, path: '*' }];
    return { type: this.strategy.constructor as Type, handler, transport: rpcTransport, entries };
  }
}

export function methodOf({ type, handler }: Plan): () => unknown {
  return Reflect.get(type.prototype as object, handler) as () => unknown;
}
