import type { ResourceName } from '../authz-types.js';
import type { Call } from '../call.js';
import type { MaybePromise } from '../maybe-promise.js';
import type { Principal } from '../principal/principal.js';

/** Tells whether a principal stands in a relation to a resource. Only `true` passes. */
export type Relation<Resource> = (
  principal: Principal,
  resource: Resource,
) => MaybePromise<boolean | undefined>;

/** Loads one kind of resource, and defines relations to it. */
export interface RelationResolver<Resource = unknown> {
  /** `null` or `undefined` is 404. Of several resolvers of one resource, one has it. */
  load?(id: string, call: Call): MaybePromise<Resource | null | undefined>;
  readonly relations?: Readonly<Record<string, Relation<Resource>>>;
  /**
   * The field that holds the resource's tenant. Another tenant's object is then a 404, for admins too.
   * `false` says that all tenants share it.
   */
  readonly tenant?: string | false;
}

const RESOURCE = 'nestjs-authz:resource';

/**
 * Marks a provider as a `RelationResolver`. It is found in any module, and may be request-scoped.
 *
 * @example
 * \@RelationsOf('post')
 * export class PostRelations implements RelationResolver<BlogPost> {
 *   constructor(private readonly posts: PostsService) {}
 *   load(id: string) { return this.posts.findOne(id); }
 *   relations = { author: byField('authorId') };
 * }
 */
export function RelationsOf(resource: ResourceName): ClassDecorator {
  return mark({ resource, isPolicy: false });
}

export interface Mark {
  readonly resource: string;
  readonly isPolicy: boolean;
}

export function mark(value: Mark): ClassDecorator {
  return (target) => {
    Reflect.defineMetadata(RESOURCE, value, target);
  };
}

export function readMark(type: object): Mark | undefined {
  return Reflect.getMetadata(RESOURCE, type) as Mark | undefined;
}
