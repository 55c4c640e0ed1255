import type { Finding } from '../../core/errors/findings.js';
import { flattenRule, objectRulesIn } from '../../core/rules/rule.js';
import { NEST_KEYS } from '../../nest/internals/keys.js';
import { guessedIn, type NamedResource } from '../../nest/plans/named-resources.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { Entry } from '../../nest/transport.js';
import { routesInWords } from '../report/endpoints.js';
import type { ReportSource } from '../report/source.js';
import { listPayloadNames } from './handler-arguments.js';

const USER_ID = /^(user([-_]?id)?|uid)$/i;

/** Rules that are decided on one parameter, where the handler may mean another. */
export function* idGuessed({ plans, config }: ReportSource): Iterable<Finding> {
  for (const plan of plans.all) {
    if (plan.problems.length > 0 || !mayHaveSeveral(plan)) continue;
    const found = (entries: Entry[], fault: string): Finding => ({
      code: 'id_guessed',
      place: plan.name,
      message: `${routesInWords(plan, config, entries)} has several parameters, and ${fault}`,
    });
    for (const named of plan.named.all) {
      const { resource } = named;
      const guessed = plan.named.guessed.has(resource)
        ? guessedIn(resource, entriesWithHost(plan))
        : guessedInPayload(named, plan);
      if (guessed.length > 0) {
        yield found(
          guessed,
          `'${resource}' is loaded by 'id', which may be another object's. Name the right one ${resource}Id, or say which it is with { id: 'name' } in the rule.`,
        );
      }
      const twice = namedTwice(named, plan);
      if (twice.length > 0) {
        yield found(
          twice,
          `'${resource}' is loaded by '${String(named.locator)}', though 'id' is a ${resource}'s too. Say which it is with { id: 'name' } in the rule.`,
        );
      }
    }
    const beside = selfBesideUser(plan);
    if (beside.length > 0)
      yield found(beside, `self() reads 'id', not the user's. Name it, as in self('userId').`);
  }
}

function mayHaveSeveral({ type, entries, named }: Plan): boolean {
  return (
    entries.some(({ parameters }) => !parameters || parameters.length > 1) ||
    (named.guessed.size > 0 && Reflect.getMetadata(NEST_KEYS.host, type) !== undefined)
  );
}

/** The entries where two parameters could be the object's id, as in `folders/:folder/folders/:id` (one by its name, one by its path). */
function namedTwice({ resource, locator }: NamedResource, { rule, entries, named }: Plan): Entry[] {
  if (typeof locator !== 'object' || locator.includes('id')) return [];
  const twice = entries.filter(
    (entry) => entry.parameters?.includes('id') && guessedIn(resource, [entry]).length === 0,
  );
  if (twice.length === 0 || named.called(resource).length > 1) return [];
  const parts = rule ? objectRulesIn(rule) : [];
  return parts.some((part) => part.resource === resource && part.id !== undefined) ? [] : twice;
}

/** The entries such as `users/:userId/posts/:id`, where `self()` lets in the user who has the post's id. */
function selfBesideUser({ rule, entries }: Plan): Entry[] {
  const beside = entries.filter(
    ({ parameters }) => parameters?.at(-1) === 'id' && parameters.some((one) => USER_ID.test(one)),
  );
  if (!rule || beside.length === 0) return [];
  const read = flattenRule(rule).flatMap((part) => (part.kind === 'self' ? part.param : []));
  return read.length > 0 && read.every((name) => name === 'id') ? beside : [];
}

/** Adds the host's parameters to each entry: `:team.example.com` is a parameter too, and one that no rule finds by itself. */
function entriesWithHost({ type, transport, entries }: Plan): readonly Entry[] {
  const hosts = [Reflect.getMetadata(NEST_KEYS.host, type) as unknown].flat();
  const names = hosts.flatMap(
    (host) => (typeof host === 'string' && host.match(/(?<=:)\w+/g)) || [],
  );
  if (!transport.hasRoutes || names.length === 0) return entries;
  return entries.map((entry) => ({
    ...entry,
    parameters: [...names, ...(entry.parameters ?? [])],
  }));
}

/**
 * The entries of a message or a GraphQL field where `id` may be another object's.
 * Only a message tells which fields it has, but a handler that takes them by name tells which it
 * uses. Any word in the name of the class or of the message may stand where a route has `boards/:id`.
 */
function guessedInPayload({ resource, locator }: NamedResource, plan: Plan): Entry[] {
  if (typeof locator !== 'object' || locator.length === 1) return [];
  const parameters = listPayloadNames(plan);
  if (locator.find((name) => parameters.includes(name)) !== 'id') return [];
  return plan.entries.filter((entry) =>
    `${plan.type.name} ${entry.path}`
      .split(/[^A-Za-z\d]+|(?<=[a-z])(?=[A-Z])/)
      .every((word) => guessedIn(resource, [{ ...entry, path: `${word}/:id`, parameters }])[0]),
  );
}
