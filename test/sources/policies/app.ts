import { Controller, Get } from '@nestjs/common';
import * as authz from 'nestjs-authz';
import { startApp } from '../../harness/app.js';
import { tokenFor } from '../../harness/tokens.js';
import { type Caller, grantsOf, type Resource, type Rule, type World } from './world.js';

/** How the policies of one set of resources find their objects: `source` or `load`. */
export type Members = (on: Resource) => object;

function specOf(value: any): any {
  if (value === null || typeof value !== 'object' || value instanceof Date) return value;
  if (Array.isArray(value)) return value.map(specOf);
  if (value.now) return authz.now();
  if ('caller' in value)
    return value.caller ? authz.caller(`claims.${value.caller}`) : authz.caller();
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, specOf(inner)]));
}

/** What the policies are made from. */
type Policies = Pick<World, 'tenants'> & { policies: Record<Resource, Record<string, Rule>> };

/** The policies of the resources `<prefix>-doc` and `<prefix>-folder`. */
function policiesOf(world: Policies, prefix: string, members: Members) {
  const relations: Record<Resource, Record<string, unknown>> = { doc: {}, folder: {} };

  function build(rule: Rule, on: Resource): authz.Rule {
    const inner = (one: Rule) => build(one, on);
    if ('anyOf' in rule) return authz.anyOf(rule.anyOf.map(inner));
    if ('allOf' in rule) return authz.allOf(rule.allOf.map(inner));
    if ('not' in rule) return authz.not(inner(rule.not));
    if ('anyone' in rule) return rule.anyone ? authz.anyone(inner(rule.anyone)) : authz.anyone();
    if ('platform' in rule) return authz.platform(inner(rule.platform));
    if ('role' in rule) return authz.role(rule.role);
    if ('signedIn' in rule) return authz.signedIn();
    if ('can' in rule) return authz.can(`${prefix}-${on}`, rule.can);
    if ('through' in rule) {
      const { through, to, depth } = rule;
      // A step learns its resource from the rule inside it, so that rule becomes an action.
      const name = 'can' in rule.rule ? 'read' : `step${++steps}`;
      if (name !== 'read') actions[to][name] = build(rule.rule, to);
      return authz.through(through, authz.can(`${prefix}-${to}`, name), depth ? { depth } : {});
    }
    const name = `relation${Object.keys(relations[on]).length}`;
    relations[on][name] = authz.matches(specOf(rule.is));
    return authz.is(name);
  }

  let steps = 0;
  const actions: Record<Resource, Record<string, authz.Rule>> = { doc: {}, folder: {} };
  const resources = ['doc', 'folder'] as const;
  for (const on of resources)
    for (const [name, rule] of Object.entries(world.policies[on]))
      actions[on][name] = build(rule, on);

  return resources.map((on) => {
    @authz.Policy(`${prefix}-${on}`)
    class RandomPolicy {
      tenant = world.tenants.includes(on) ? 'orgId' : undefined;
      relations: any = relations[on];
      actions = actions[on];
      constructor() {
        Object.assign(this, members(on));
      }
    }
    return RandomPolicy;
  });
}

/** An app with the routes `/<prefix>/<action>` and `/<prefix>/<action>/:id` for each set of policies. */
export async function appFor(world: Policies, sets: Record<string, Members>) {
  const seen: { principal?: authz.Principal; where?: any } = {};

  @Controller('me')
  class Me {
    @authz.Allow(authz.anyone()) @Get() me(@authz.CurrentPrincipal() principal?: authz.Principal) {
      seen.principal = principal;
    }
  }
  const controllers = Object.keys(sets).flatMap((prefix) =>
    Object.keys(world.policies.doc).map((action) => {
      @Controller(`${prefix}/${action}`)
      class Docs {
        @authz.Can(`${prefix}-doc`, action) @Get(':id') one() {}
        @authz.CanList(`${prefix}-doc`, action) @Get() list(@authz.Where() where: any) {
          seen.where = where;
          return [];
        }
      }
      return Docs;
    }),
  );
  const app = await startApp({
    controllers: [Me, ...controllers],
    providers: Object.entries(sets).flatMap(([prefix, members]) =>
      policiesOf(world, prefix, members),
    ),
    options: {
      tenants: {
        of: (call) => call.header('x-org'),
        grants({ id }, tenant) {
          const roles = grantsOf(id, tenant);
          return roles ? { roles } : null;
        },
      },
    },
  });

  async function signIn({ claims, tenant }: Caller) {
    const headers = {
      ...(claims && { authorization: `Bearer ${tokenFor(claims)}` }),
      ...(tenant && { 'x-org': tenant }),
    };
    async function passes(path: string) {
      const before = app.ran.length;
      const response = await fetch(`${app.url}/${path}`, { headers });
      await response.arrayBuffer();
      if (response.status >= 500) throw new Error(app.logs.at(-1));
      expect(app.ran.length - before).toBe(Number(response.ok));
      return response.ok;
    }
    expect(await passes('me')).toBe(true);
    const whereAt = async (path: string) => ((await passes(path)) ? seen.where : undefined);
    return { principal: seen.principal, passes, whereAt };
  }
  return { service: app.nest.get(authz.AuthzService), signIn, close: app.close };
}
