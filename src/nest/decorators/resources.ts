import type { ResourceName } from '../../core/authz-types.js';
import type { ResourceDecorator } from '../../core/policies/policy-types.js';

const RESOURCE = 'nestjs-authz:resource';

/**
 * Marks the provider that says all about access to one kind of object.
 *
 * @example
 * \@Policy('post')
 * export class PostPolicy {
 *   constructor(\@InjectRepository(Post) private readonly posts: Repository<Post>) {}
 *   source() { return typeOrmSource(this.posts); }
 *   relations = { author: byField('authorId') };
 *   actions = { read: signedIn(), update: anyOf(role('admin'), is('author')) };
 *   fields = { read: ['id', 'title'], write: ['title'] };
 * }
 */
export function Policy<Resource extends ResourceName>(
  resource: Resource,
): ResourceDecorator<Resource> {
  return mark({ resource, isPolicy: true });
}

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
export function RelationsOf<Resource extends ResourceName>(
  resource: Resource,
): ResourceDecorator<Resource> {
  return mark({ resource, isPolicy: false });
}

/** What one of these decorators says of its class. */
export interface Mark {
  readonly resource: string;
  readonly isPolicy: boolean;
}

function mark(value: Mark): ClassDecorator {
  return (target) => {
    Reflect.defineMetadata(RESOURCE, value, target);
  };
}

export function readMark(type: object): Mark | undefined {
  return Reflect.getMetadata(RESOURCE, type) as Mark | undefined;
}
