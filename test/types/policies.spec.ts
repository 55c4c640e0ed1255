import { compile, COMPILERS } from './compile.js';

const HEAD = `import {
  after, Allow, allOf, anyOf, anyone, type AuthzService, byField, caller, can, Can, CanList, check, is, type ListFilter, matches, not,
  now, platform, Policy, type Principal, relation, Relations, type ResourcePolicy, role, type Rule, Serves, signedIn, type Source,
  through, Where, type WhereOf,
} from 'nestjs-authz';
enum Status { Draft = 'draft', Live = 'live' }
interface User { id: number; team: { id: number } }
interface Member { userId: string; level: 'guest' | 'editor' }
interface Folder { id: number; ownerId: string; parent: Folder | null; posts: Post[] }
interface Post {
  id: number; authorId: string; private: boolean; status: Status; at: Date; tags: string[];
  folder?: Folder; members: Member[]; meta: unknown; ref: { toHexString(): string };
}
declare const posts: Source<Post, Partial<Post>[], Partial<Post>>;
declare const columns: Source<{ id: number; ownerId: string }, { sql: string }>;
declare const authz: AuthzService;
declare const principal: Principal;
declare const plain: Rule;`;

const AUGMENTATION = `declare module 'nestjs-authz' {
  interface AuthzTypes { user: User; policies: { post: PostPolicy; folder: FolderPolicy; tag: TagPolicy } }
}`;

/** Each refers to the other, and one to itself. */
const POLICIES = `@Policy('post') export class PostPolicy implements ResourcePolicy<Post> {
  source() { return posts; }
  relations = {
    author: byField('authorId'),
    editor: matches({ members: { some: { userId: caller(), level: { in: ['editor'] } } } }),
    live: matches({ status: 'live', private: false, at: { lte: now() }, tags: 'news', 'meta.a.b': 1, 'ref.name': 'x' }),
    draft: matches({ status: Status.Draft, folder: null, 'folder.parent.ownerId': caller('user.team.id') }),
    odd: (_: Principal, post: Post) => post.id % 2 === 1,
  };
  actions = {
    create: signedIn(),
    read: anyOf(anyone(is('live')), is('author', 'editor'), through('folder', can('folder', 'read')), plain),
    update: allOf([is(['author']), not(is('draft')), through('folder', is('owner'))]),
    purge: anyOf(platform(role('support')), check('on', () => true), anyone()),
  };
  fields = { read: ['id', { at: is('author') }, { tags: is('odd') }], write: [{ folderId: can('folder', 'read') }, { status: after(anyOf(is('draft'), through('folder', is('owner')))) }] };
}
@Policy('folder') export class FolderPolicy {
  load = async (_id: string): Promise<Folder | null> => null;
  relations = { owner: byField('ownerId') };
  actions = {
    read: anyOf(is('owner'), through('parent', can('folder', 'read'), { depth: 5 })),
    share: through('posts', allOf(can('post', 'update'), is('author'))),
  };
}
@Policy('tag') export class TagPolicy {
  source = () => columns;
  relations = { owner: byField('ownerId'), member: byField('members.userId'), loose: matches({ folder: null }) };
  actions = { use: anyOf(is('owner'), through('folder', relation('folder', 'owner'))) };
}`;

const RIGHT = [
  `Can('post', 'update'); Relations('folder', 'owner'); Serves('tag'); Allow(plain);`,
  `Allow(anyOf(role('admin'), can('post', 'read'), relation('post', 'author', 'editor', { id: 'slug' })));`,
  `authz.can(principal, can('folder', 'share'), {}); authz.filter<Post>(principal, relation('post', ['live']), []);`,
  `authz.actions(principal, 'post', {}).then((actions) => actions.update);`,
  `authz.explain(principal, can('post', 'read'), {}); authz.fields(principal, 'post', {});`,
  `authz.whoCan(can('post', 'read'), {}).then(([one]) => authz.filterPrincipals([principal], one!.needs!, {}));`,
  `class A { @CanList('post', 'read') list(@Where() where: WhereOf<PostPolicy>, _id: string) { return where({ id: 1 }); } }`,
  `class B { @CanList('post', 'read') list(@Where() where: ListFilter, _any: any) { return where.condition; } }`,
  `@CanList('post', 'read') class C {}`,
  `const kept: Rule = can('post', 'read');`,
];

let count = 0;
const policy = (members: string, resource = 'post', rows = 'source() { return posts; }') =>
  `@Policy('${resource}') class Slip${count++} { ${rows} ${members} }`;
const action = (rule: string) => policy(`actions = { read: ${rule} };`);
const related = (relation: string) => policy(`relations = { one: ${relation} };`);

/** Each slip, and the word that its message must have. */
const SLIPS = [
  [`Can('psot', 'read');`, 'psot'],
  [`Can('post', 'raed');`, 'raed'],
  [`CanList('folder', 'update');`, 'update'],
  [`Relations('post', 'autor');`, 'autor'],
  [`Serves('psot');`, 'psot'],
  [`Allow(anyOf(role('admin'), can('post', 'raed')));`, 'raed'],
  [`Allow(not(relation('post', 'author', 'editr')));`, 'editr'],
  [`Allow(is('author'));`, 'author'],
  [`authz.can(principal, can('psot', 'read'), {});`, 'psot'],
  [`authz.explain(principal, can('post', 'raed'), {});`, 'raed'],
  [`authz.whoCan(relation('post', 'autor'), {});`, 'autor'],
  [`authz.filterPrincipals([principal], can('psot', 'read'), {});`, 'psot'],
  [`authz.fields(principal, 'psot', {});`, 'psot'],
  [`authz.where(principal, platform(can('post', 'raed')));`, 'raed'],
  [`authz.actions(principal, 'post', {}).then((actions) => actions.raed);`, 'raed'],
  [
    `class D { @CanList('post', 'read') list(@Where() _where: WhereOf<TagPolicy>) {} }`,
    'another policy',
  ],
  [`caller('user.idd');`, 'idd'],
  [policy('', 'psot'), 'psot'],
  [action(`anyOf(role('admin'), is('autor'))`), 'autor'],
  [action(`anyone(not(is('author', 'lvie')))`), 'lvie'],
  [action(`can('post', 'updat')`), 'updat'],
  [action(`through('folder', can('foldr', 'read'))`), 'foldr'],
  [action(`through('folder', can('folder', 'raed'))`), 'raed'],
  [action(`through('foldre', can('folder', 'read'))`), 'foldre'],
  [action(`through('folder', is('author'))`), 'author'],
  [action(`through('folder', through('parnet', can('folder', 'read')))`), 'parnet'],
  [policy(`fields = { read: ['id', { at: is('autor') }] };`), 'autor'],
  [policy(`fields = { write: [{ folderId: can('folder', 'updat') }] };`), 'updat'],
  [policy(`fields = { write: [{ status: after(is('darft')) }] };`), 'darft'],
  [policy(`fields = { write: [{ at: after(through('folder', is('ownr'))) }] };`), 'ownr'],
  [related(`byField('autorId')`), 'autorId'],
  [related(`byField('membres.userId')`), 'membres'],
  [related(`byField('members.usrId')`), 'usrId'],
  [related(`matches({ privat: false })`), 'privat'],
  [related(`matches({ private: 'false' })`), 'private'],
  [related(`matches({ status: 'lvie' })`), 'lvie'],
  [related(`matches({ members: { some: { level: { in: ['guest', 'editr'] } } } })`), 'editr'],
  [related(`matches({ members: { none: { usrId: caller() } } })`), 'usrId'],
  [
    policy(`relations = { one: byField('ownrId') };`, 'folder', 'load = (): Folder => null!;'),
    'ownrId',
  ],
  [policy(`relations = { one: byField('ownrId') };`, 'tag', 'source = () => columns;'), 'ownrId'],
] as const;

const slips = SLIPS.map(([line]) => line);

describe.each(COMPILERS)(`AuthzTypes['policies'] on TypeScript $version`, (compiler) => {
  it('makes each wrong name a compile error that names it, and leaves the right ones alone', () => {
    const errors = compile([HEAD, AUGMENTATION, POLICIES, ...RIGHT, ...slips], compiler);
    expect([...errors].filter(([line]) => !slips.includes(line as never))).toEqual([]);
    for (const [line, word] of SLIPS)
      expect([line, errors.get(line)]).toEqual([line, expect.stringContaining(word)]);
  }, 120_000);

  it('lets plain strings compile without the lines, and keeps every rule a Rule', () => {
    const asBefore = `let rule = is('a'); rule = can<'post'>('post', 'read'); rule = [rule].reduce((a, b) => allOf(a, b));`;
    const errors = compile([HEAD, POLICIES, ...RIGHT, ...slips, asBefore], compiler);
    expect([...errors]).toEqual([]);
  }, 120_000);
});
