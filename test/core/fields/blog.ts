import {
  allOf,
  anyOf,
  anyone,
  byField,
  can,
  is,
  matches,
  not,
  Policy,
  role,
  signedIn,
} from 'nestjs-authz';

export const USERS = {
  ann: { id: 'ann', name: 'Ann', email: 'ann@example.com', passwordHash: 'secret', hidden: false },
  ghost: {
    id: 'ghost',
    name: 'Ghost',
    email: 'g@example.com',
    passwordHash: 'secret',
    hidden: true,
  },
};
const post = { notes: 'mine', locked: false, folderId: 'ann-f', secret: 'secret' };
export const POSTS = [
  { ...post, id: 1, title: 'One', published: true, authorId: 'ann' },
  { ...post, id: 2, title: 'Two', published: false, authorId: 'ann' },
  { ...post, id: 3, title: 'Three', published: false, authorId: 'bob' },
].map((one) => Object.freeze(one));
export const FIRST = POSTS[0]!;
export const ann = { sub: 'ann' };
export const bob = { sub: 'bob' };
export const admin = { sub: 'root', roles: ['admin'] };

@Policy('post')
export class PostPolicy {
  load = (id: string) => POSTS.find((one) => String(one.id) === id);
  relations = {
    author: byField('authorId'),
    published: matches({ published: true }),
    locked: matches({ locked: true }),
  };
  actions = {
    read: anyOf(anyone(is('published')), is('author'), role('admin')),
    create: signedIn(),
    update: anyOf(role('admin'), allOf(is('author'), not(is('locked')))),
    purge: role('admin'),
  };
  fields = {
    read: ['id', 'title', 'author', 'readers', 'locked', { notes: is('author') }],
    write: [
      'title',
      { notes: is('author'), locked: role('admin'), folderId: can('folder', 'update') },
    ],
    nested: { author: 'user', readers: 'user' },
  };
}

@Policy('user')
export class UserPolicy {
  relations = { me: byField('id'), visible: matches({ hidden: false }) };
  actions = { read: anyone(is('visible')) };
  fields = { read: ['name', 'posts', { email: is('me') }], nested: { posts: 'post' } };
}

@Policy('folder')
export class FolderPolicy {
  load = (id: string) =>
    ({ 'ann-f': { ownerId: 'ann' }, 'ann-g': { ownerId: 'ann' }, 'bob-f': { ownerId: 'bob' } })[id];
  relations = { owner: byField('ownerId') };
  actions = { update: is('owner') };
}

export const POLICIES = [PostPolicy, UserPolicy, FolderPolicy];
