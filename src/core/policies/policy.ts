import type { ResourceName } from '../authz-types.js';
import type { Rule } from '../rules/rule.js';
import { mark, type RelationResolver } from './relation-resolver.js';
import type { Source } from './source.js';

/** Fields by name. `{ name: rule }` asks more than the endpoint did. */
export type FieldList = readonly (string | Readonly<Record<string, Rule>>)[];

/** Which fields of a resource are served and accepted. One that is not listed is neither. */
export interface PolicyFields {
  readonly read?: FieldList;
  readonly write?: FieldList;
  /** The resource of each field that holds related objects. */
  readonly nested?: Readonly<Record<string, string>>;
}

/** The members of a `@Policy` class. Each is optional. */
export interface ResourcePolicy<Resource = unknown> extends RelationResolver<Resource> {
  /** Loads the objects, and answers for what one lacks. It is called once, after the constructor. */
  source?(): Source<Resource>;
  readonly actions?: Readonly<Record<string, Rule>>;
  readonly fields?: PolicyFields;
  /** A caller who is denied and may not `read` an object gets what a missing one gives. */
  readonly conceal?: boolean;
}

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
export function Policy(resource: ResourceName): ClassDecorator {
  return mark({ resource, isPolicy: true });
}
