import type { Finding } from '../../core/errors/findings.js';
import { resourceRulesIn } from '../../core/rules/rule.js';
import type { Entry } from '../../nest/transport.js';
import { routesInWords } from '../report/endpoints.js';
import type { ReportSource } from '../report/source.js';
import { payloadNamesOf } from './handler-arguments.js';
import { leadsThrough } from './leads-through.js';

const ID = /(^|[-_])(id|uuid|slug)s?$|[a-z\d](Id|ID|Uuid|UUID|Slug)s?$/;
/** A word of a function, but not the `id` of `org.id` or `'x-org-id'`. */
const WORD = /(?<=params\??\.)id\b|\b(?!id\b)[\w$]+/g;

/** Endpoints that take the id of an object, whose tenant nothing checks. */
export function* tenantUnchecked({ plans, options, config }: ReportSource): Iterable<Finding> {
  if (!options.tenants) return;
  // The parameter that holds the tenant itself is known by its name in the text of `of`.
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is not called
  const tenantWords = new Set(String(options.tenants.of).match(WORD));
  for (const plan of plans.all) {
    const { mode, rule, named, entries, problems } = plan;
    if (mode !== 'authenticated' || problems.length > 0 || named.all.length > 0) continue;
    if (rule && (resourceRulesIn(rule).length > 0 || leadsThrough(rule, ['self', 'platform'])))
      continue;
    const [id] = entries.flatMap((entry) =>
      (entry.parameters ?? payloadNamesOf(plan)).filter(
        (name) => isId(name, entry) && !tenantWords.has(name),
      ),
    );
    if (id === undefined) continue;
    yield {
      code: 'tenant_unchecked',
      place: plan.name,
      message:
        `${routesInWords(plan, config)} takes '${id}', and its rule names no resource, so it passes for another tenant's object too. ` +
        `Use @Can(resource, action), or take the object with @Resource('name').`,
    };
  }
}

/** `:id`, `:postId`, `:slug`, or `posts/:post`; not `:page` or `:lang`. */
function isId(name: string, { path }: Entry): boolean {
  return ID.test(name) || path.includes(`/${name}s/:${name}`);
}
