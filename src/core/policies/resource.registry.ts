import type { Call } from '../call.js';
import { AuthzConfigurationError } from '../errors/configuration.js';
import { andThen, inTurn, isPending, type MaybePromise } from '../maybe-promise.js';
import { readField } from '../values.js';
import { noResource, policyProblems, reachProblems } from './policy-problems.js';
import { MEMBERS, type PolicyRules } from './policy-rules.js';
import type { RelationResolver } from './policy.js';
import { type Member, ResourceType } from './resource-type.js';
import { sourceProblems } from './source-problems.js';

/** One resolver or policy of a resource. */
export interface Provided {
  readonly resource: string;
  readonly isPolicy: boolean;
  /** Where one instance serves all calls, and has been made. */
  readonly instance: RelationResolver | undefined;
  /** For any other: its class, and the way to get a request's own. */
  readonly scoped?: {
    readonly type: new () => RelationResolver;
    resolve(request: object): Promise<RelationResolver>;
  };
}

/** Where the registry finds the app's resolvers and policies. */
export interface Discovery {
  /** A lazily loaded module changes it, and the registry then looks again. */
  readonly moduleCount: number;
  /** @param onOutdated Is called later if the answer was given before every provider was made. */
  discover(onOutdated: () => void): readonly Provided[];
}

/** What the registry found when it last looked. */
interface Found {
  readonly moduleCount: number;
  readonly hasPolicies: boolean;
  readonly withParents: readonly string[];
  readonly provided: ReadonlyMap<string, readonly Provided[]>;
  /** Each resource as far as it can be known with no request. With singletons alone, that is all of it. */
  readonly staticTypes: ReadonlyMap<string, ResourceType>;
  /** Those that a call can use as they are: they have only singletons, and no mistake. */
  readonly ready: Map<string, ResourceType>;
  /** The mistakes of all policies. With any, none is used. */
  readonly problems: readonly string[];
  readonly withSource: readonly string[];
}

/** Every resource of the app, discovered or registered by hand. */
export class ResourceRegistry {
  private readonly registered: Provided[] = [];
  private cached: Found | undefined;

  constructor(private readonly discovery: Discovery) {}

  get names(): string[] {
    return [...this.found.provided.keys()];
  }

  get policyProblems(): readonly string[] {
    return this.found.problems;
  }

  /** Is another object each time that the registry has looked again. */
  get revision(): object {
    return this.found;
  }

  get hasPolicies(): boolean {
    return this.found.hasPolicies;
  }

  /** The resources whose policy has `parents`. */
  get withParents(): readonly string[] {
    return this.found.withParents;
  }

  /** The names of the resources that have a source. */
  get withSource(): readonly string[] {
    return this.found.withSource;
  }

  /** What the resource's `@Policy` class says, even while others have mistakes. */
  findPolicy(resource: string): PolicyRules | undefined {
    return this.found.staticTypes.get(resource)?.policy;
  }

  add(resource: string, instance: RelationResolver): void {
    this.registered.push({ resource, isPolicy: false, instance });
    this.cached = undefined;
  }

  /** Looks again, since a first use may have come before every provider was made. */
  rediscover(): string[] {
    this.cached = undefined;
    return this.names;
  }

  nameProblems(resource: string): string[] {
    return this.found.provided.has(resource) ? [] : [noResource(resource, this.names)];
  }

  /** For plans and reports, which cannot wait for a request. Never call its loader, source or functions. */
  findStaticType(resource: string): ResourceType | undefined {
    const { staticTypes, problems } = this.found;
    return problems.length > 0 ? undefined : staticTypes.get(resource);
  }

  /** The resource as its resolvers define it, mistakes and all. It waits only for request-scoped ones. */
  inspect(resource: string, call?: Call): MaybePromise<ResourceType> {
    const { provided, staticTypes } = this.found;
    const all = provided.get(resource);
    if (!all) throw new AuthzConfigurationError(this.nameProblems(resource));
    if (all.every(({ instance }) => instance)) return staticTypes.get(resource) as ResourceType;
    const request = call ? (call.request ?? call) : { headers: {}, params: {}, query: {} };
    const members = inTurn(all, ({ instance, scoped, isPolicy }) =>
      andThen(instance ?? scoped?.resolve(request), (resolver) => ({
        resolver: resolver as RelationResolver,
        isPolicy,
      })),
    );
    return andThen(members, (made) => new ResourceType(resource, made));
  }

  findType(resource: string, call?: Call): MaybePromise<ResourceType> {
    const { ready } = this.found;
    const known = ready.get(resource);
    if (known) return known;
    const type = andThen(this.inspect(resource, call), this.assertUsable);
    if (!isPending(type)) ready.set(resource, type);
    return type;
  }

  /** Throws for a resource that has a mistake, and for any policy while another has one. */
  private readonly assertUsable = (type: ResourceType): ResourceType => {
    const problems = type.problems.length > 0 || !type.policy ? type.problems : this.found.problems;
    if (problems.length > 0) throw new AuthzConfigurationError(problems);
    // Start-up sees no policy of a lazy module, and each request may bring a source of its own.
    const misfits = sourceProblems(type, this);
    if (misfits.length > 0) throw new AuthzConfigurationError(misfits);
    return type;
  };

  private get found(): Found {
    if (this.cached?.moduleCount === this.discovery.moduleCount) return this.cached;
    return (this.cached = this.discover());
  }

  private discover(): Found {
    const discovered = this.discovery.discover(() => (this.cached = undefined));
    const all = [...discovered, ...this.registered];
    const provided = new Map<string, Provided[]>();
    for (const one of all) provided.set(one.resource, [...(provided.get(one.resource) ?? []), one]);
    const hasPolicies = all.some(({ isPolicy }) => isPolicy);
    return {
      moduleCount: this.discovery.moduleCount,
      hasPolicies,
      provided,
      ready: new Map<string, ResourceType>(),
      ...buildStaticTypes(provided, hasPolicies),
    };
  }
}

function buildStaticTypes(
  provided: Found['provided'],
  hasPolicies: boolean,
): Pick<Found, 'staticTypes' | 'withParents' | 'withSource' | 'problems'> {
  const problems: string[] = [];
  const staticTypes = new Map<string, ResourceType>();
  for (const [name, all] of provided) {
    const members = all.flatMap(({ instance, scoped, isPolicy }): Member | [] => {
      if (instance || !scoped) return { resolver: instance as RelationResolver, isPolicy };
      // The rules of a policy are fields of its instance. In an app with none, no resolver is made before a request.
      if (!hasPolicies) return [];
      try {
        const resolver = new scoped.type();
        const unset = MEMBERS.find(
          (key) => Object.hasOwn(resolver, key) && readField(resolver, key) === undefined,
        );
        if (isPolicy && unset) throw new Error(`${unset} is undefined`);
        return { resolver, isPolicy };
      } catch (error) {
        if (isPolicy) {
          problems.push(
            `${scoped.type.name} cannot be made without its dependencies (${String(error)}), so its rules cannot be read ` +
              `before a request. Use them in source(), load() and functions, and not in the constructor or a field.`,
          );
        }
        return [];
      }
    });
    staticTypes.set(name, new ResourceType(name, members));
  }
  const types = [...staticTypes.values()].filter(({ policy }) => policy);
  problems.push(
    ...types.flatMap((type) => [...type.problems, ...policyProblems(type, staticTypes)]),
  );
  // Only rules with no other mistake can be tried out.
  if (problems.length === 0)
    problems.push(...types.flatMap((type) => reachProblems(type, staticTypes)));
  const withParents = types.filter(({ policy }) => policy?.parents.size).map(({ name }) => name);
  const withSource = types.filter(({ hasSource }) => hasSource).map(({ name }) => name);
  return { staticTypes, withParents, withSource, problems };
}
