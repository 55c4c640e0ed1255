import type { Type } from '@nestjs/common';
import { readField } from '../../core/values.js';
import { MICROSERVICE_KEYS } from '../../nest/internals/keys.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { Plans } from '../../nest/plans/plans.js';
import type { Endpoint } from '../../nest/transport.js';
import type { Method } from '../mounts/layers.js';
import { rpcTransport } from '../rpc/rpc.transport.js';
import {
  type Capability,
  type Kind,
  KINDS,
  type McpStrategy,
  READ,
  type SdkServer,
} from './strategy.js';

/** What a request would run, and the payload that its handler would get. */
interface Target {
  readonly plan: Plan | undefined;
  readonly payload: unknown;
}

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

  /** `undefined` for a request that uses no tool, resource or prompt. */
  async findTarget(method: unknown, params: unknown): Promise<Target | undefined> {
    if (method === READ) return this.matchUri(readField(params, 'uri'));
    const kind = KINDS.find(({ call }) => call === method);
    if (!kind) return undefined;
    const plan = this.findPlan(kind, readField(params, kind.key));
    return { plan, payload: readField(params, 'arguments') };
  }

  /**
   * Asks the server which resource or template serves a URI, since it does not export its matching.
   * Its handler of reads is run on a stand-in, whose resources do nothing but name themselves.
   */
  private async matchUri(uri: unknown): Promise<Target | undefined> {
    const standIn = Object.create(this.strategy) as Record<string, unknown>;
    for (const kind of KINDS) {
      standIn[kind.all] = (): Capability[] =>
        (kind.call === READ ? this.list(kind) : []).map(({ metadata }) => ({
          metadata,
          invoke: (payload): Target => ({ plan: this.findPlan(kind, metadata[kind.key]), payload }),
        }));
    }
    const handlers = new Map<string, unknown>();
    const server: SdkServer = { setRequestHandler: (name, handle) => handlers.set(name, handle) };
    try {
      const ofClass = Object.getPrototypeOf(this.strategy) as McpStrategy;
      ofClass.bindRequestHandlers.call(standIn, { server }, {});
      return (await (handlers.get(READ) as Method)({ params: { uri } })) as Target;
    } catch {
      // The server will say that it has no such resource. If it has one after all, the guards decide.
      return undefined;
    }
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
