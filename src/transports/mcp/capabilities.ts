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
      const id: unknown = Reflect.getMetadata(MICROSERVICE_KEYS.transport, findHandlerMethod(plan));
      if (id !== strategy.transportId) continue;
      // Of two with one name, Nest keeps the later.
      for (const { method, path } of plan.entries) this.declared.set(`${method} ${path}`, plan);
    }
  }

  get all(): Plan[] {
    const registered = KINDS.filter((kind) =>
      this.list(kind).some((one) => this.isRegistered(kind, one)),
    );
    return [...this.declared.values(), ...registered.map((kind) => this.planForRegistered(kind))];
  }

  /** `undefined` if the server has none by this name. */
  findPlan(kind: Kind, name: unknown): Plan | undefined {
    if (typeof name !== 'string') return undefined;
    const declared = this.declared.get(`${kind.name} ${name}`);
    if (declared) return declared;
    const isOffered = this.list(kind).some(({ metadata }) => metadata[kind.key] === name);
    return isOffered ? this.planForRegistered(kind) : undefined;
  }

  /** Whether it was added as a plain function, for which Nest runs no guard. */
  isRegistered(kind: Kind, capability: Capability): boolean {
    return !(Reflect.get(this.strategy, kind.declared) as Capability[]).includes(capability);
  }

  /** The plan of all such functions. They are one endpoint, the method that added them, so the `endpoints` option can declare for it. */
  planForRegistered(kind: Kind): Plan {
    const endpoint = this.describeRegistered(kind);
    const known = this.plans.of(endpoint.type).find(({ handler }) => handler === endpoint.handler);
    return known ?? this.plans.add(endpoint);
  }

  /** Whether the app has registered such a function, or has declared for those that it will. */
  expectsRegistered(kind: Kind): boolean {
    return (
      this.list(kind).some((one) => this.isRegistered(kind, one)) ||
      (kind.register !== undefined && this.plans.isDeclared(this.describeRegistered(kind)))
    );
  }

  /** The capabilities of one kind, as the strategy's class gives them, before any wrapper. */
  list(kind: Kind): Capability[] {
    const all = Reflect.get(
      Object.getPrototypeOf(this.strategy) as object,
      kind.all,
    ) as () => Capability[];
    return all.call(this.strategy);
  }

  private describeRegistered({ name, all, register: handler = all }: Kind): Endpoint {
    const entries = [{ handler, method: name, path: '*' }];
    return { type: this.strategy.constructor as Type, handler, transport: rpcTransport, entries };
  }
}

export function findHandlerMethod({ type, handler }: Plan): () => unknown {
  return Reflect.get(type.prototype as object, handler) as () => unknown;
}
