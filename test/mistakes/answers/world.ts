// Posts in two tenants, with a source in memory, for the mistakes that need no ORM.

import type { Type } from '@nestjs/common';
import {
  anyOf,
  byField,
  type Condition,
  is,
  matches,
  permission,
  platform,
  signedIn,
  type Source,
} from 'nestjs-authz';
import { policyOf } from '../../core/policies/policy-of.js';
import { caller } from '../harness.js';

export class Post {
  id!: number;
  number!: number;
  orgId!: string;
  authorId!: string;
  title!: string;
  published!: boolean;
  notes!: string;
  secret!: string;
}

export class User {
  id!: string;
  name!: string;
  passwordHash!: string;
}

function post(id: number, number: number, orgId: string, authorId: string, published: boolean) {
  const title = `Title ${id}`;
  const row = { id, number, orgId, authorId, title, published, notes: `notes ${id}` };
  return Object.freeze(Object.assign(new Post(), row, { secret: 'top-secret' }));
}

/** Ann's draft, which has the number 2. */
export const MINE = post(1, 2, 'acme', 'ann', false);
/** Bob's published post, which has the number 1. */
export const PUBLISHED = post(2, 1, 'acme', 'bob', true);
/** Bob's draft. */
export const DRAFT = post(3, 30, 'acme', 'bob', false);
/** Ann's published post in another tenant. */
export const ABROAD = post(4, 40, 'globex', 'ann', true);
export const POSTS = [MINE, PUBLISHED, DRAFT, ABROAD];
export const BOB = Object.assign(new User(), {
  id: 'bob',
  name: 'Bob',
  passwordHash: 'top-secret',
});

/** What Ann is served of the first two. */
export const SERVED = [
  { id: 1, title: 'Title 1', notes: 'notes 1' },
  { id: 2, title: 'Title 2' },
];

export const ann = caller('ann');
export const support = caller('sue', { permissions: ['posts:support'] });

export const options = {
  tenants: { of: () => 'acme', grants: () => ({}), grantable: { roles: [], permissions: [] } },
};

function meets(row: any, condition: Condition): boolean {
  const value = 'path' in condition ? row[condition.path[0]!] : undefined;
  if (condition.kind === 'and') return condition.conditions.every((one) => meets(row, one));
  if (condition.kind === 'or') return condition.conditions.some((one) => meets(row, one));
  if (condition.kind === 'id') return String(value) === condition.id;
  if (condition.kind === 'value') return value === condition.value;
  if (condition.kind === 'order' && condition.operator === 'gt') return value > condition.value;
  if (condition.kind === 'all' || condition.kind === 'none') return condition.kind === 'all';
  throw new Error(`This source cannot decide ${JSON.stringify(condition)}`);
}

/** A source of these rows, whose filter is a function for `Array.filter`. */
export function sourceOver(
  rows: readonly any[],
  type: Type,
  asked: string[] = [],
): Source<any, any> {
  const columns = Object.keys(rows[0]);
  const isPlain = (object: object) => Object.getPrototypeOf(object) === Object.prototype;
  return {
    primaryKey: 'id',
    load: async (id, field = 'id') => rows.find((row) => String(row[field]) === id),
    async matching(objects: readonly any[], condition) {
      asked.push('matching');
      return objects.map(({ id }) => rows.some((row) => row.id === id && meets(row, condition)));
    },
    filter: (condition) => (row: object) => meets(row, condition),
    fields: (path) =>
      path.length > 0 ? undefined : new Map(columns.map((name) => [name, { kind: 'column' }])),
    recognize(object) {
      if (object instanceof type) return 'own';
      if (object instanceof Post || object instanceof User) return 'other';
      return isPlain(object) && columns.every((name) => name in object) ? 'own' : undefined;
    },
  };
}

export const READ = ['id', 'title', { notes: is('author') }];

export function postPolicy(more: object = {}): Type {
  return policyOf('post', {
    source: () => sourceOver(POSTS, Post),
    tenant: 'orgId',
    relations: { author: byField('authorId'), published: matches({ published: true }) },
    actions: {
      read: anyOf(is('author', 'published'), platform(permission('posts:support'))),
      create: signedIn(),
      delete: is('author'),
    },
    fields: { read: READ, write: [] },
    ...more,
  });
}

export const UserPolicy = policyOf('user', {
  source: () => sourceOver([BOB], User),
  tenant: false,
  fields: { read: ['id', 'name'], write: [] },
});
