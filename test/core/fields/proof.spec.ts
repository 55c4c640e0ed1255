import { Body, Controller, Get, Patch, Post } from '@nestjs/common';
import fc from 'fast-check';
import {
  allOf,
  anyOf,
  anyone,
  byField,
  Can,
  can,
  CanList,
  is,
  type ListFilter,
  matches,
  not,
  platform,
  Policy,
  Resource,
  role,
  type Rule,
  Serves,
  signedIn,
  Where,
} from 'nestjs-authz';
import { type Platform, PLATFORMS, startApp } from '../../harness/app.js';
import * as model from './model.js';
import type { Asker, Fields, ModelRule, Row, Test, World } from './model.js';
import { SAME, visit, world } from './worlds.js';

const SEED = Number(process.env.PROOF_SEED ?? 13);
const WORLDS = Number(process.env.PROOF_WORLDS ?? 24);
const VISITS = 5;

function ruleOf(rule: ModelRule | Test): Rule {
  if ('role' in rule) return role(rule.role);
  if ('is' in rule) return is(rule.is);
  if ('signedIn' in rule) return signedIn();
  if ('not' in rule) return not(ruleOf(rule.not));
  if ('some' in rule) return anyOf(rule.some.map(ruleOf));
  if ('every' in rule) return allOf(rule.every.map(ruleOf));
  if ('anyOf' in rule) return anyOf(rule.anyOf.map(ruleOf));
  if ('allOf' in rule) return allOf(rule.allOf.map(ruleOf));
  if ('member' in rule) return ruleOf(rule.member);
  if ('platform' in rule) return platform(role(rule.platform));
  return rule.anyone ? anyone(ruleOf(rule.anyone)) : anyone();
}

const listOf = (fields: Fields) =>
  Object.entries(fields).map(([name, rule]) =>
    rule === true ? name : { [name]: rule === 'assign' ? can('user', 'assign') : ruleOf(rule) },
  );

/** The ways in which an app may hold a row. */
const KINDS = {
  plain: (row: Row) => row,
  instance: (row: Row) => Object.assign(new (class Entity {})(), row),
  toJSON: (row: Row) => ({ ...row, title: 'not for JSON', toJSON: () => row }),
};

async function appFor(given: World, server: Platform, kind: keyof typeof KINDS) {
  // Frozen, so that a change to the handler's object throws.
  const posts = given.posts.map((row) => Object.freeze(KINDS[kind](row)) as Row);
  const got: unknown[] = [];

  function policyOf(resource: 'post' | 'user', rows: Row[]) {
    const { hasTenant, actions, read, write } = given[resource];
    @Policy(resource)
    class RandomPolicy {
      load = (id: string) => rows.find((row) => row.id === id);
      tenant = hasTenant ? 'orgId' : undefined;
      relations = {
        owner: byField('ownerId'),
        open: matches({ open: true }),
        locked: matches({ locked: true }),
      };
      actions = Object.fromEntries(
        Object.entries(actions).map(([name, one]) => [name, ruleOf(one)]),
      );
      fields = { read: listOf(read), write: listOf(write), nested: model.NESTED };
    }
    return RandomPolicy;
  }

  @Controller()
  class Posts {
    @CanList('post', 'read') @Serves('post', { at: 'items', actions: true }) @Get() async list(
      @Where() where: ListFilter,
    ) {
      got.push('list');
      return { items: await where.filter(posts) };
    }
    @Can('post', 'read') @Get(':id') read(@Resource() post: Row) {
      got.push('read');
      return post;
    }
    @Can('post', 'update') @Patch(':id') update(@Resource() post: Row, @Body() body: unknown) {
      got.push(body);
      return post;
    }
    @Can('post', 'create') @Post() create(@Body() body: unknown) {
      got.push(body);
    }
    @CanList('post', 'update') @Patch() many(@Where() where: ListFilter, @Body() body: unknown) {
      got.push(body);
      return where.filter(posts);
    }
  }

  const app = await startApp({
    platform: server,
    controllers: [Posts],
    providers: [policyOf('post', posts), policyOf('user', given.users)],
    options: {
      tenants: {
        of: (call) => call.header('x-org'),
        grants: (_principal, _tenant, call) => JSON.parse(call!.header('x-grants')!),
        grantable: { roles: model.GRANTABLE, permissions: [] },
      },
    },
  });

  /** What came back, and what the handler got. */
  async function send(route: string, { id, roles, tenant, grants }: Asker, sent?: object) {
    const { status, body } = await app
      .send(route, id === undefined ? undefined : { sub: id, roles })
      .set({ 'x-grants': JSON.stringify(grants && { roles: grants }) })
      .set(tenant === undefined ? {} : { 'x-org': tenant })
      .send(sent);
    const handled = got.splice(0);
    if (status < 300) return { route, answer: body, handled };
    if (body.code === 'field_forbidden') return { route, refused: body.fields.sort(), handled };
    return { route, denied: [401, 403, 404].includes(status) || body, handled };
  }
  return { send, close: app.close };
}

it('serves and accepts exactly what a naive model allows', async () => {
  const seen: Record<string, number> = {};
  const count = (name: string, isSo = true) => void (seen[name] = (seen[name] ?? 0) + Number(isSo));

  const visits = fc.array(visit, { minLength: VISITS, maxLength: VISITS });
  const kinds = fc.constantFrom(...(Object.keys(KINDS) as (keyof typeof KINDS)[]));
  const property = fc.asyncProperty(
    world,
    visits,
    fc.constantFrom(...PLATFORMS),
    kinds,
    async (given, all, server, kind) => {
      const app = await appFor(given, server, kind);
      try {
        for (const { asker, post, body: template } of all) {
          const row = given.posts[post]!;
          const may = (action: string, one?: Row) => model.may(given.post, action, asker, one);
          const served = (one: Row) => model.served(given, 'post', asker, one);
          const changes = [template]
            .flat()
            .map((change) =>
              Object.fromEntries(
                Object.entries(change).map(([name, value]) => [
                  name,
                  value === SAME ? (row[name] ?? null) : value,
                ]),
              ),
            );
          const shaped = (list: Row[]) => (Array.isArray(template) ? list : list[0]!);
          const writing = (answer: unknown, one?: Row) => {
            const { refused, kept } = model.written(given, asker, changes, one);
            return refused.length > 0
              ? { refused, handled: [] }
              : { answer, handled: [shaped(kept)] };
          };
          /** @param isAllowed `undefined` for a list with no row for this caller, who may be let in or not. */
          const check = async (route: string, isAllowed: boolean | undefined, allowed: object) => {
            const sent = route.startsWith('GET') ? undefined : shaped(changes);
            const outcome = await app.send(route, asker, sent);
            const expected =
              (isAllowed ?? !outcome.denied) ? allowed : { denied: true, handled: [] };
            expect({ asker, sent, ...outcome }).toEqual({ asker, sent, route, ...expected });
            count(`${route.replace(/p\d/, ':id')} ${Object.keys(expected)[0]}`);
            return outcome;
          };

          const readable = given.posts.filter((one) => may('read', one));
          const items = readable.map((one) => ({
            ...served(one),
            can: { read: true, update: may('update', one) },
          }));
          await check('GET /', items.length > 0 || undefined, {
            answer: { items },
            handled: ['list'],
          });
          await check(`GET /${row.id}`, may('read', row), {
            answer: served(row),
            handled: ['read'],
          });
          const { handled } = await check(
            `PATCH /${row.id}`,
            may('update', row),
            writing(served(row), row),
          );
          await check('POST /', may('create'), writing({}));
          const writable = given.posts.filter((one) => may('update', one));
          await check('PATCH /', writable.length > 0 || undefined, writing(writable.map(served)));

          count('some rows and not all', items.length > 0 && items.length < given.posts.length);
          for (const one of readable) {
            const { author, readers } = served(one);
            count('a listed field hidden', 'notes' in given.post.read && !('notes' in served(one)));
            count('a nested object hidden', author === null && one.author !== null);
            count('a nested list shortened', readers?.length < one.readers.length);
            count('two levels nested', Boolean(author?.pinned));
          }
          for (const kept of handled) {
            count('a repeat removed', JSON.stringify(kept) !== JSON.stringify(shaped(changes)));
            count('a key accepted', JSON.stringify(kept).includes('reviewerId'));
          }
        }
      } finally {
        await app.close();
      }
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: WORLDS, endOnFailure: true });

  // The worlds are not all closed, or all open: each route has each outcome, and each case above occurs.
  expect(Object.values(seen).filter((times) => times >= 3)).toHaveLength(20);
}, 600_000);
