import { Logger, type Type } from '@nestjs/common';
import type { Plan } from '../../nest/plans/plan.js';
import type { Plans } from '../../nest/plans/plans.js';
import { graphqlTransport } from './graphql.transport.js';

/**
 * Makes an endpoint of each way into the schema that no resolver method has claimed. Left alone,
 * it would serve anyone, and so would the undeclared fields below it.
 */
export class UnclaimedFields {
  private readonly made = new Map<string, Plan>();
  private readonly unlogged: string[] = [];

  /** @param module The class `GraphQLModule`. */
  constructor(
    private readonly module: Type,
    private readonly plans: Plans,
  ) {}

  planFor(type: string, handler: string, method: string, path: string): Plan {
    const known = this.made.get(`${type}.${handler}`);
    if (known) return known;
    const plan = this.plans.add({
      type: standIn(this.module, type, handler),
      handler,
      transport: graphqlTransport,
      entries: [{ handler, method, path }],
    });
    this.made.set(plan.name, plan);
    if (!plan.declared) this.unlogged.push(plan.name);
    return plan;
  }

  warn(): void {
    if (this.unlogged.length === 0) return;
    new Logger('Authz').warn(
      `No resolver method declares ${this.unlogged.splice(0).join(', ')}. Write one for each (for an entity, a @ResolveReference()), ` +
        `or declare for them all with endpoints: [{ controller: GraphQLModule, use: [Authenticated()] }].`,
    );
  }
}

/** A class to hang a plan on. It extends `GraphQLModule`, so the `endpoints` option can declare for it. */
export function standIn(module: Type, name: string, handler: string): Type {
  const type = Object.defineProperty(class extends module {}, 'name', { value: name });
  Object.defineProperty(type.prototype, handler, { value: () => undefined });
  return type;
}
