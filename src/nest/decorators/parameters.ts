import { createParamDecorator, type PipeTransform, type Type } from '@nestjs/common';
import type { AuthzUser, ResourceName } from '../../core/authz-types.js';
import { CallState } from '../pipeline/call-state.js';
import { noteUse } from './parameter-uses.js';

type Pipe = PipeTransform<unknown, unknown> | Type<PipeTransform<unknown, unknown>>;
type Read = (state: CallState, name: string | undefined) => unknown;

function parameter(
  decorator: string,
  read: Read,
  args: readonly (string | Pipe | undefined)[],
): ParameterDecorator {
  const name = typeof args[0] === 'string' ? args[0] : undefined;
  const pipes = args.filter((arg) => arg !== undefined && typeof arg !== 'string');
  const inject = createParamDecorator((_name: unknown, context) => {
    const state = CallState.find(context);
    return state && read(state, name);
  })(name, ...pipes);
  return (target, handler, index) => {
    if (handler !== undefined) noteUse(target, handler, { decorator, index, resource: name });
    inject(target, handler, index);
  };
}

/**
 * The caller's user, or one field of it; `undefined` for an anonymous caller.
 *
 * @example
 * create(\@CurrentUser('id') authorId: string) {}
 */
export function CurrentUser(
  field?: Extract<keyof AuthzUser, string> | Pipe,
  ...pipes: Pipe[]
): ParameterDecorator {
  const read: Read = ({ caller }, name) =>
    name === undefined ? caller?.principal.user : caller?.userField(name);
  return parameter('CurrentUser', read, [field, ...pipes]);
}

/**
 * The caller's `Principal`; `undefined` for an anonymous caller.
 *
 * @example
 * list(\@CurrentPrincipal() principal: Principal) {}
 */
export function CurrentPrincipal(...pipes: Pipe[]): ParameterDecorator {
  return parameter('CurrentPrincipal', ({ caller }) => caller?.principal, pipes);
}

/**
 * The token that the caller signed in with; `undefined` if there is none.
 *
 * @example
 * logout(\@CurrentToken() token: string) {}
 */
export function CurrentToken(...pipes: Pipe[]): ParameterDecorator {
  return parameter('CurrentToken', ({ caller }) => caller?.facts.identity.token, pipes);
}

/**
 * The object that the rule was checked on, loaded once; `undefined` for an anonymous caller under `@OptionalAuth`.
 * The name may be left out where the endpoint names one resource.
 *
 * @example
 * update(\@Resource('post') post: BlogPost) {}
 */
export function Resource(name?: ResourceName | Pipe, ...pipes: Pipe[]): ParameterDecorator {
  const read: Read = ({ plan, resources }, resource) => {
    const [one] = plan.named.called(resource);
    return one && resources[one.index];
  };
  return parameter('Resource', read, [name, ...pipes]);
}

/**
 * The rows that the caller may reach under the endpoint's `@CanList`, as a `ListFilter`.
 *
 * @example
 * list(\@Where() where: WhereOf<PostPolicy>) { return this.posts.find({ where: where() }); }
 */
export function Where(): ParameterDecorator {
  return parameter('Where', ({ list }) => list?.where, []);
}
