import type { Type } from '@nestjs/common';
import {
  Allow,
  allOf,
  anyOf,
  Authenticated,
  type AuthzOptions,
  BypassAuth,
  byField,
  check,
  CurrentUser,
  notImpersonated,
  OptionalAuth,
  Permissions,
  Public,
  relation,
  Relations,
  RelationsOf,
  Resource,
  role,
  Roles,
  Scopes,
  self,
} from 'nestjs-authz';

/** How one transport serves the table. */
export interface Way {
  onClass: ClassDecorator;
  onHandler(name: string): MethodDecorator;
  /** Wraps what a handler returns. */
  reply?(text: string): unknown;
  start(handlers: Type, spec: { providers: Type[]; options: AuthzOptions }): Promise<Ask>;
}

/** Gives the handler's text, or the code of the denial. */
type Ask = (name: string, id: string, caller: string | object | undefined) => Promise<string>;

@RelationsOf('post')
class PostRelations {
  async load(id: string) {
    return { 1: { title: 'One', authorId: 'ann' }, 2: { title: 'Two', authorId: 'bob' } }[id];
  }
  relations = { author: byField('authorId') };
}

const verified = check('verified', ({ principal }) => principal.claims.verified === true);
const DECLARATIONS: Record<string, MethodDecorator[]> = {
  open: [Public()],
  bypassed: [BypassAuth()],
  optional: [OptionalAuth()],
  signed: [Authenticated()],
  staff: [Roles('reader')],
  create: [Permissions('posts:create')],
  scoped: [Scopes('export')],
  own: [Allow(self())],
  sensitive: [Allow(allOf(verified, notImpersonated()))],
  author: [Relations('post', 'author')],
  edit: [Allow(anyOf(role('admin'), relation('post', 'author')))],
  forgotten: [],
};
const options: AuthzOptions = {
  roles: { reader: [], editor: { inherits: ['reader'], permissions: ['posts:*'] } },
};
const ann = { sub: 'ann', roles: ['editor'], scope: 'export', verified: true };
const bob = { sub: 'bob' };
const admin = { sub: 'root', roles: ['admin'] };

const TABLE: [handler: string, id: string, caller: string | object | undefined, answer: string][] =
  [
    ['open', '1', undefined, 'served'],
    ['open', '1', 'garbage', 'served'],
    ['bypassed', '1', undefined, 'served'],
    ['optional', '1', undefined, 'served'],
    ['optional', '1', bob, 'served bob'],
    ['optional', '1', 'garbage', 'credentials_invalid'],
    ['signed', '1', bob, 'served bob'],
    ['signed', '1', undefined, 'credentials_missing'],
    ['signed', '1', { ...bob, exp: 1 }, 'token_expired'],
    ['staff', '1', ann, 'served ann'],
    ['staff', '1', bob, 'forbidden'],
    ['create', '1', ann, 'served ann'],
    ['create', '1', bob, 'forbidden'],
    ['scoped', '1', ann, 'served ann'],
    ['scoped', '1', admin, 'insufficient_scope'],
    ['own', 'bob', bob, 'served bob'],
    ['own', 'ann', bob, 'forbidden'],
    ['sensitive', '1', ann, 'served ann'],
    ['sensitive', '1', bob, 'forbidden'],
    ['sensitive', '1', { ...ann, act: { sub: 'root' } }, 'forbidden'],
    ['author', '2', bob, 'served bob'],
    ['author', '2', admin, 'forbidden'],
    ['edit', '1', ann, 'served ann One'],
    ['edit', '2', ann, 'forbidden'],
    ['edit', '2', admin, 'served root Two'],
    ['edit', '9', admin, 'resource_not_found'],
    ['edit', '1', undefined, 'credentials_missing'],
    ['forgotten', '1', undefined, 'credentials_missing'],
    ['forgotten', '1', admin, 'endpoint_undeclared'],
  ];

export const HANDLER_NAMES = Object.keys(DECLARATIONS);

/** Runs one table of declarations, callers and answers over a transport. */
export function expectSameDecisions(transport: string, way: Way): void {
  describe(`the same declarations over ${transport}`, () => {
    let runs = 0;
    let ask: Ask;
    beforeAll(async () => {
      class Handlers {}
      for (const [name, declarations] of Object.entries(DECLARATIONS)) {
        const { [name]: value } = {
          [name](id?: string, post?: { title: string }) {
            runs++;
            const text = ['served', id, post?.title].filter(Boolean).join(' ');
            return way.reply?.(text) ?? text;
          },
        };
        const parameters: MethodDecorator = (target) => {
          CurrentUser('id')(target, name, 0);
          if (name === 'edit') Resource('post')(target, name, 1);
        };
        const decorators = [way.onHandler(name), ...declarations, parameters];
        const descriptor = { value, writable: true, configurable: true };
        Object.defineProperty(Handlers.prototype, name, descriptor);
        Object.defineProperty(
          Handlers.prototype,
          name,
          Reflect.decorate(decorators, Handlers.prototype, name, descriptor),
        );
      }
      way.onClass(Handlers);
      ask = await way.start(Handlers, { providers: [PostRelations], options });
    });

    it.each(TABLE)('%s %s by %j: %s', async (name, id, caller, answer) => {
      const before = runs;
      expect(await ask(name, id, caller)).toBe(answer);
      expect(runs - before).toBe(answer.startsWith('served') ? 1 : 0);
    });
  });
}
