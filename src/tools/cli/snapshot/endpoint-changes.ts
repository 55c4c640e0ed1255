import { resourceRulesIn } from '../../../core/rules/rule.js';
import { describeTerms, labelOf } from '../../report/endpoints.js';
import { type Change, pairsOf, ruleWords } from './change.js';
import { type Narrows, partsReachedFrom } from './narrows.js';
import { mayOverlap } from './overlap.js';
import type { Snapshot, StoredEndpoint } from './snapshot.js';

const DATA = ['serves', 'changes'] as const;

export function endpointChanges(was: Snapshot, now: Snapshot, narrows: Narrows): Change[] {
  const isNoWider = (before: StoredEndpoint, after: StoredEndpoint): boolean => {
    if (after.access === 'undeclared') return true;
    if (DATA.some((key) => before[key] && before[key] !== after[key])) return false;
    if (before.access === 'public') return true;
    if (!isWithin(tenantChecksOf(before), tenantChecksOf(after))) return false;
    if (!isWithin(authenticatorsOf(after, now), authenticatorsOf(before, was))) return false;
    const isSameOrCloser =
      after.access === before.access ||
      (after.access === 'authenticated' && ['optional', 'covered'].includes(before.access));
    if (!isSameOrCloser) return false;
    if (before.rule) return after.rule !== undefined && narrows(before.rule, after.rule);
    // These reach past what no rule at all does: to non-members, and to an object with no sign-in.
    return !partsReachedFrom(after.rule ? [after.rule] : [], now).some(
      ({ kind }) => kind === 'anyone' || (kind === 'platform' && now.tenants),
    );
  };

  // A new endpoint may take over calls too, and has a line of its own among the wider ones.
  const known = new Set(was.endpoints.map(nameOf));
  const kept = now.endpoints.filter((endpoint) => known.has(nameOf(endpoint)));
  const looserHeirOf = (gone: StoredEndpoint): string | undefined => {
    if (gone.transport === 'graphql' && gone.method === 'field') {
      const plain = { ...gone, access: 'covered', rule: undefined } as const;
      return isNoWider(gone, plain) ? undefined : `the default resolver (${describeTerms(plain)})`;
    }
    const heir = kept.find(
      (other) =>
        other.gateway === gone.gateway && mayOverlap(gone, other) && !isNoWider(gone, other),
    );
    return heir && `${nameOf(heir)} (${wordsFor(heir)})`;
  };

  return pairsOf(was.endpoints, now.endpoints, nameOf).map(([name, before, after]) => {
    const start = `${name}: ${before ? `was ${wordsFor(before)}, now` : 'new,'}`;
    if (after) {
      const wider = before ? !isNoWider(before, after) : after.access !== 'undeclared';
      return { wider, text: `${start} ${wordsFor(after)}` };
    }
    const heir = before && looserHeirOf(before);
    const rest = heir ? `, which may leave it to ${heir}` : '';
    return { wider: heir !== undefined, text: `${start} gone${rest}` };
  });
}

/** The objects that must be in the caller's tenant. A rule that no longer names one lets it be anyone's. */
function tenantChecksOf({ resources = [], rule }: StoredEndpoint): string[] {
  const relations = rule ? resourceRulesIn(rule) : [];
  return resources.flatMap((resource) => {
    const sources = relations
      .filter((relation) => relation.resource === resource)
      .map(({ id, parent }) => parent ?? id);
    return (sources.length > 0 ? sources : [undefined]).map((by) => JSON.stringify([resource, by]));
  });
}

function authenticatorsOf(
  endpoint: StoredEndpoint,
  { authenticators }: Snapshot,
): readonly string[] {
  return (
    endpoint.authenticators ?? authenticators.filter((one) => one.default).map(({ name }) => name)
  );
}

function nameOf(endpoint: StoredEndpoint): string {
  return labelOf(endpoint) + (endpoint.gateway ? ` (at ${endpoint.gateway})` : '');
}

function wordsFor(endpoint: StoredEndpoint): string {
  const { resources } = endpoint;
  const tenant = resources ? ` (tenant check on ${resources.join(' and ')})` : '';
  const data = DATA.map((key) =>
    endpoint[key] === undefined ? '' : ` (${key} ${String(endpoint[key])})`,
  );
  return describeTerms(endpoint, ruleWords) + tenant + data.join('');
}

function isWithin(names: readonly string[], others: readonly string[]): boolean {
  return names.every((name) => others.includes(name));
}
