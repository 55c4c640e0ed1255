import { type Caller, grantsOf, type Resource, type Rule, type Spec, type World } from './world.js';

// What a policy means, written down as directly as can be. It imports nothing from the library.

/** `undefined` is unknown. */
type Truth = boolean | undefined;

const not = (truth: Truth): Truth => (truth === undefined ? undefined : !truth);
const any = (truths: Truth[]): Truth =>
  truths.includes(true) || (truths.includes(undefined) ? undefined : false);
const all = (truths: Truth[]): Truth => not(any(truths.map(not)));

interface Where {
  claims: Caller['claims'];
  /** The caller is a member, or this is inside `anyone`. */
  isAdmitted: boolean;
  /** This object, or one on the way to it, is not known to be the tenant's. */
  isForeign: boolean;
  isPlatform: boolean;
  /** The `through` rules that led here. */
  steps: Rule[];
}

export function allows(world: World, caller: Caller, action: string, doc: any): boolean {
  const { claims, tenant } = caller;
  const granted = claims && (tenant === undefined ? [] : grantsOf(claims.sub, tenant));

  const isForeign = (on: Resource, object: any) =>
    world.tenants.includes(on) && (tenant === undefined || String(object.orgId) !== tenant);

  function decide(rule: Rule, on: Resource, object: any, where: Where): Truth {
    const inner = (next: Rule, change: Partial<Where> = {}) =>
      decide(next, on, object, { ...where, ...change });

    if ('anyOf' in rule) return any(rule.anyOf.map((one) => inner(one)));
    if ('allOf' in rule) return all(rule.allOf.map((one) => inner(one)));
    if ('can' in rule) return inner(world.policies[on].read);
    if ('platform' in rule) return where.claims && inner(rule.platform, { isPlatform: true });
    if ('anyone' in rule) {
      const counted = granted || where.isPlatform ? where.claims : undefined;
      if (rule.anyone) return inner(rule.anyone, { isAdmitted: true, claims: counted });
      return where.isPlatform || !where.isForeign || undefined;
    }
    if ('through' in rule) {
      return related(object, rule.through, (next) => {
        if (where.steps.filter((step) => step === rule).length === rule.depth) return undefined;
        const leaves = !where.isPlatform && isForeign(rule.to, next);
        const truth = decide(rule.rule, rule.to, next, {
          ...where,
          isForeign: where.isForeign || leaves,
          steps: [...where.steps, rule],
        });
        return leaves ? truth || undefined : truth;
      });
    }

    if (!where.isPlatform && (where.isForeign || !where.isAdmitted)) return undefined;
    if ('not' in rule) return not(inner(rule.not));
    if ('signedIn' in rule) return where.claims !== undefined;
    if ('is' in rule) return fits(object, rule.is, where.claims);
    if (!where.claims) return undefined;
    if (where.claims.roles.includes(rule.role)) return true;
    if (where.isPlatform) return false;
    return tenant === undefined ? undefined : granted!.includes(rule.role);
  }

  const start = {
    claims,
    isAdmitted: granted !== undefined,
    isForeign: isForeign('doc', doc),
    isPlatform: false,
    steps: [],
  };
  return decide(world.policies.doc[action as 'read'], 'doc', doc, start) === true;
}

/** Whether the test holds for any object at a dotted path. */
function related(object: any, path: string, test: (next: any) => Truth): Truth {
  if (path === '') return test(object);
  const [name, ...rest] = path.split('.');
  const found = object[name!];
  if (found === undefined) return undefined;
  return any([found ?? []].flat().map((next) => related(next, rest.join('.'), test)));
}

function fits(object: any, spec: Spec, claims: Caller['claims']): Truth {
  const isLate = (value: any) => value?.caller !== undefined || value?.now;
  const read = (value: any) => {
    if (!isLate(value)) return value;
    return value.now ? new Date() : (claims as any)?.[value.caller ?? 'sub'];
  };

  /** `holders` runs a test on each object that has the field. */
  function equals(value: any, holders: (test: (found: any) => Truth) => Truth): Truth {
    if (!isLate(value)) return holders((found) => found?.valueOf() === value?.valueOf());
    return any(
      [read(value)]
        .flat()
        .map((id) =>
          typeof id === 'string'
            ? holders((found) => found !== null && String(found) === id)
            : undefined,
        ),
    );
  }

  function operate(holder: any, name: string, operator: string, value: any): Truth {
    const found = holder[name];
    const own = (test: (found: any) => Truth) => (found === undefined ? undefined : test(found));
    if (operator === 'some') return related(holder, name, (next) => fits(next, value, claims));
    if (operator === 'in') return any(value.map((one: any) => equals(one, own)));
    if (operator === 'not') return not(equals(value, own));
    const bound = read(value);
    if (bound === undefined || typeof bound === 'string') return undefined;
    const orders = {
      lt: found < bound,
      lte: found <= bound,
      gt: found > bound,
      gte: found >= bound,
    };
    return own(() => found !== null && orders[operator as 'lt']);
  }

  return all(
    Object.entries(spec).map(([field, test]) => {
      const names = field.split('.');
      const [name, path] = [names.pop()!, names.join('.')];
      if (test === null || typeof test !== 'object' || test instanceof Date || isLate(test)) {
        return equals(test, (isIt) =>
          related(object, path, (one) => (one[name] === undefined ? undefined : isIt(one[name]))),
        );
      }
      return related(object, path, (one) =>
        all(Object.entries(test).map(([operator, value]) => operate(one, name, operator, value))),
      );
    }),
  );
}
