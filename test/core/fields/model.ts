// What a caller may see and write, said as plainly as it can be. It imports nothing, so that it cannot share a fault with the library.

/** A question about the caller and the object. Its answer may be unknown. */
export type Test =
  | { role: string }
  | { is: 'owner' | 'open' | 'locked' }
  | { signedIn: true }
  | { not: Test }
  | { some: Test[] }
  | { every: Test[] };

export type ModelRule =
  | { member: Test }
  | { anyone: Test | null }
  | { platform: string }
  | { anyOf: ModelRule[] }
  | { allOf: ModelRule[] };

/** `true` is a bare name. `'assign'` is that action of the user whom the value points to. */
export type Fields = Record<string, ModelRule | true | 'assign'>;

export interface ModelPolicy {
  hasTenant: boolean;
  actions: Record<string, ModelRule>;
  read: Fields;
  write: Fields;
}

export type Row = Record<string, any>;

export interface World {
  post: ModelPolicy;
  user: ModelPolicy;
  posts: Row[];
  users: Row[];
}

export interface Asker {
  /** With none, the caller is anonymous. */
  id: string | undefined;
  /** The roles in the credential. */
  roles: string[];
  /** The tenant that the call names. */
  tenant: string | undefined;
  /** The roles that this tenant gives, or `null` for a non-member. */
  grants: string[] | null;
}

export const GRANTABLE = ['editor', 'admin'];
export const NESTED: Record<string, 'post' | 'user'> = {
  author: 'user',
  readers: 'user',
  pinned: 'post',
};

const isMember = ({ id, tenant, grants }: Asker) =>
  id !== undefined && (tenant === undefined || grants !== null);

/** `undefined` is unknown. A non-member counts as anonymous. */
function truthOf(test: Test, asker: Asker, row: Row | undefined): boolean | undefined {
  if ('not' in test) {
    const truth = truthOf(test.not, asker, row);
    return truth === undefined ? undefined : !truth;
  }
  if ('some' in test || 'every' in test) {
    const decisive = 'some' in test;
    const all = ('some' in test ? test.some : test.every).map((one) => truthOf(one, asker, row));
    if (all.includes(decisive)) return decisive;
    return all.includes(undefined) ? undefined : !decisive;
  }
  if ('is' in test && test.is !== 'owner')
    return row?.[test.is] === undefined ? undefined : row[test.is] === true;
  if ('signedIn' in test) return isMember(asker);
  if (!isMember(asker)) return undefined;
  if ('is' in test) return row?.ownerId === undefined ? undefined : row.ownerId === asker.id;
  if (asker.roles.includes(test.role)) return true;
  if (asker.tenant !== undefined) return asker.grants!.includes(test.role);
  return GRANTABLE.includes(test.role) ? undefined : false;
}

/** With no row there is no tenant to test. */
export function holds(rule: ModelRule, policy: ModelPolicy, asker: Asker, row?: Row): boolean {
  if ('anyOf' in rule) return rule.anyOf.some((part) => holds(part, policy, asker, row));
  if ('allOf' in rule) return rule.allOf.every((part) => holds(part, policy, asker, row));
  if ('platform' in rule) return asker.id !== undefined && asker.roles.includes(rule.platform);
  if (row && policy.hasTenant && (asker.tenant === undefined || row.orgId !== asker.tenant))
    return false;
  if ('member' in rule) return isMember(asker) && truthOf(rule.member, asker, row) === true;
  return rule.anyone === null || truthOf(rule.anyone, asker, row) === true;
}

export function may(policy: ModelPolicy, action: string, asker: Asker, row?: Row): boolean {
  if (action === 'create' && policy.hasTenant && asker.tenant === undefined) return false;
  return holds(policy.actions[action]!, policy, asker, row);
}

/** The row as this caller gets it. */
export function served(world: World, resource: 'post' | 'user', asker: Asker, row: Row): Row {
  const policy = world[resource];
  const copy: Row = {};
  for (const [name, rule] of Object.entries(policy.read)) {
    const value = row[name];
    if (value === undefined) continue;
    if (rule !== true && !holds(rule as ModelRule, policy, asker, row)) continue;
    const nested = NESTED[name];
    if (!nested || value === null) {
      copy[name] = value;
      continue;
    }
    const visible = [value]
      .flat()
      .filter((one) => may(world[nested], 'read', asker, one))
      .map((one) => served(world, nested, asker, one));
    copy[name] = Array.isArray(value) ? visible : (visible[0] ?? null);
  }
  return copy;
}

/** The fields that refuse a body, and the body that the handler gets if there are none. */
export function written(
  world: World,
  asker: Asker,
  changes: Row[],
  row?: Row,
): { refused: string[]; kept: Row[] } {
  const mayWrite = (name: string, value: unknown): boolean => {
    if (!Object.hasOwn(world.post.write, name)) return false;
    const rule = world.post.write[name]!;
    if (rule === true) return true;
    if (rule !== 'assign') return holds(rule, world.post, asker, row);
    const target = world.users.find(({ id }) => id === value);
    return target !== undefined && may(world.user, 'assign', asker, target);
  };
  const seen = row ? served(world, 'post', asker, row) : {};
  const refused = new Set<string>();
  const kept = changes.map((change) => {
    const entries = Object.entries(change).filter(([name, value]) => {
      if (mayWrite(name, value)) return true;
      if (!Object.hasOwn(seen, name) || seen[name] !== value) refused.add(name);
      return false;
    });
    return Object.fromEntries(entries);
  });
  return { refused: [...refused].sort(), kept };
}
