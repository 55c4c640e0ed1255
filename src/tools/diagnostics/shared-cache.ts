import type { Type } from '@nestjs/common';
import type { Finding } from '../../core/errors/findings.js';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import { CACHE_KEYS, NEST_KEYS } from '../../nest/internals/keys.js';
import { isUnguarded, type Plan } from '../../nest/plans/plan.js';
import type { ReportSource } from '../report/source.js';
import { listArguments, type HandlerArgument } from './handler-arguments.js';

/** What decides the key of Nest's `CacheInterceptor`, and whether there is one. */
const KEYING = ['intercept', 'trackBy', 'isRequestCacheable'];

const FIX =
  'Extend CacheInterceptor with a trackBy() that puts the caller in the key, or take the cache off this handler.';

/** Answers that depend on the caller, in a cache that all callers share. The guards run before it, so a rule alone is no reason. */
export function* sharedCache(source: ReportSource): Iterable<Finding> {
  for (const plan of cachedPlans(source, false)) {
    const reason = whyPersonal(plan, source);
    if (!reason) continue;
    const message = `it takes ${reason}, and CacheInterceptor keeps its answer under ${keyInWords(plan)}, so one caller gets another's. ${FIX}`;
    yield { code: 'shared_cache', place: plan.name, message };
  }
}

/** A cached list is a mistake and not just a finding, since its rows are surely the caller's own. */
export function checkCachedLists(source: ReportSource): void {
  const mistakes = cachedPlans(source, true).map(
    (plan) =>
      `${plan.name}: @CanList gives each caller their own rows, and CacheInterceptor keeps the answer under ${keyInWords(plan)}. ${FIX}`,
  );
  source.findings.addMistakes(mistakes);
}

function cachedPlans({ plans, config }: ReportSource, areLists: boolean): Plan[] {
  const isGlobal = [
    ...config.getGlobalInterceptors(),
    ...config.getGlobalRequestInterceptors().map(({ metatype }) => metatype),
  ].some(keysByUrl);
  const isOn = (target: object): boolean =>
    ((Reflect.getMetadata(NEST_KEYS.interceptors, target) ?? []) as unknown[]).some(keysByUrl);
  return plans.all.filter((plan) => {
    if (isUnguarded(plan) || Boolean(plan.list) !== areLists) return false;
    if (!(isGlobal || isOn(plan.type) || isOn(findMethod(plan)))) return false;
    const key = readCacheKey(plan);
    // A function gives a key of the app's own. With none, only a GET is kept.
    if (key) return typeof key !== 'function';
    return plan.entries.some(({ method }) => method === 'GET' || method === 'ALL');
  });
}

/** Whether this is Nest's `CacheInterceptor` with its own key. The class is known by its methods, since it is no dependency. A subclass that replaces one of them keys otherwise. */
function keysByUrl(interceptor: unknown): boolean {
  const type: unknown =
    typeof interceptor === 'function' ? interceptor : (interceptor as object | null)?.constructor;
  if (typeof type !== 'function') return false;
  const [base, ...subclasses] = listPrototypes(type as Type).reverse();
  return KEYING.every(
    (name) =>
      base && Object.hasOwn(base, name) && !subclasses.some((one) => Object.hasOwn(one, name)),
  );
}

/** What the handler takes that differs between two calls with one key. */
function whyPersonal(plan: Plan, { options }: ReportSource): string | undefined {
  const own = plan.uses.find(({ decorator }) => decorator !== 'Resource');
  if (own) return `@${own.decorator}()`;
  if (readCacheKey(plan) && plan.named.all[0]) return `the id of a ${plan.named.all[0].resource}`;
  const inWords = ({ kind, data, factory, index }: HandlerArgument): string | undefined => {
    if (factory) {
      const readsCaller =
        !plan.uses.some((use) => use.index === index) &&
        /user|principal|session|auth|tenant/i.test(String(factory));
      return readsCaller ? 'a parameter that reads the caller' : undefined;
    }
    if (!plan.transport.hasRoutes) return undefined;
    if (kind === 'request' || kind === 'session') return `the ${kind}`;
    const mayTellCaller =
      typeof data !== 'string' || options.tenants || /^(authorization|cookie)$/i.test(data);
    return kind === 'headers' && mayTellCaller ? 'headers' : undefined;
  };
  return listArguments(plan).map(inWords).find(Boolean);
}

function keyInWords(plan: Plan): string {
  return readCacheKey(plan) ? 'one fixed @CacheKey' : 'the URL alone';
}

function readCacheKey(plan: Plan): unknown {
  return Reflect.getMetadata(CACHE_KEYS.key, findMethod(plan));
}

/** A gateway's connection may have no method. */
function findMethod({ type, handler }: Plan): object {
  return (Reflect.get(type.prototype as object, handler) as object | undefined) ?? {};
}
