import { resourceRulesIn } from '../../../core/rules/rule.js';
import { findReporting } from '../../../transports/built-in.js';
import { describeTerms, formatLabel } from '../../report/endpoints.js';
import {
  type Change,
  type Narrows,
  pairDifferences,
  partsReachedFrom,
  ruleWords,
} from './compare.js';
import { mayOverlap } from './overlap.js';
import type { Snapshot, StoredEndpoint } from './snapshot.js';

const DATA = ['serves', 'changes'] as const;

/** Lists the endpoints that are new, gone or changed, and tells for each whether someone may gain access. */
export function endpointChanges(was: Snapshot, now: Snapshot, narrows: Narrows): Change[] {
  const isNoWider = (before: StoredEndpoint, after: StoredEndpoint): boolean => {
    if (after.access === 'undeclared') return true;
    const losesDataCheck = DATA.some((key) => before[key] && before[key] !== after[key]);
    if (losesDataCheck) return false;
    if (before.access === 'public') return true;
    if (!isWithin(listTenantChecks(before), listTenantChecks(after))) return false;
    if (!isWithin(before.parents ?? [], after.parents ?? [])) return false;
    if (!isWithin(listAuthenticators(after, now), listAuthenticators(before, was))) return false;
    const isSameOrStricter =
      after.access === before.access ||
      (after.access === 'authenticated' && ['optional', 'covered'].includes(before.access));
    if (!isSameOrStricter) return false;
    if (before.rule) return after.rule !== undefined && narrows(before.rule, after.rule);
    // These reach past what no rule at all does: to non-members, and to an object with no sign-in.
    return !partsReachedFrom(after.rule ? [after.rule] : [], now).some(
      ({ kind }) => kind === 'anyone' || (kind === 'platform' && now.tenants),
    );
  };

  // A new endpoint may take over calls too, and has a line of its own among the wider ones.
  const known = new Set(was.endpoints.map(nameEndpoint));
  const kept = now.endpoints.filter((endpoint) => known.has(nameEndpoint(endpoint)));
  /** Names what may take the calls of an endpoint that is gone, if it lets more callers in. */
  const findLooserSuccessor = (gone: StoredEndpoint): string | undefined => {
    const fallback = findReporting(gone.transport).nameFallback?.(gone);
    if (fallback) {
      const plain = { ...gone, access: 'covered', rule: undefined } as const;
      return isNoWider(gone, plain) ? undefined : `${fallback} (${describeTerms(plain)})`;
    }
    const successor = kept.find(
      (other) =>
        other.gateway === gone.gateway && mayOverlap(gone, other) && !isNoWider(gone, other),
    );
    return successor && `${nameEndpoint(successor)} (${describeAccess(successor)})`;
  };

  return pairDifferences(was.endpoints, now.endpoints, nameEndpoint).map(
    ([name, before, after]) => {
      const start = `${name}: ${before ? `was ${describeAccess(before)}, now` : 'new,'}`;
      if (after) {
        const wider = before ? !isNoWider(before, after) : after.access !== 'undeclared';
        return { wider, text: `${start} ${describeAccess(after)}` };
      }
      const successor = before && findLooserSuccessor(before);
      const rest = successor ? `, which may leave it to ${successor}` : '';
      return { wider: successor !== undefined, text: `${start} gone${rest}` };
    },
  );
}

/** The objects that must be in the caller's tenant. A rule that no longer names one lets it be anyone's. */
function listTenantChecks({ resources = [], rule }: StoredEndpoint): string[] {
  const relations = rule ? resourceRulesIn(rule) : [];
  return resources.flatMap((resource) => {
    const sources = relations
      .filter((relation) => relation.resource === resource)
      .map(({ id, ids, parent }) => (ids === undefined ? (parent ?? id) : [ids]));
    return (sources.length > 0 ? sources : [undefined]).map((by) => JSON.stringify([resource, by]));
  });
}

function listAuthenticators(
  endpoint: StoredEndpoint,
  { authenticators }: Snapshot,
): readonly string[] {
  return (
    endpoint.authenticators ?? authenticators.filter((one) => one.default).map(({ name }) => name)
  );
}

function nameEndpoint(endpoint: StoredEndpoint): string {
  return formatLabel(endpoint) + (endpoint.gateway ? ` (at ${endpoint.gateway})` : '');
}

function describeAccess(endpoint: StoredEndpoint): string {
  const { resources } = endpoint;
  const tenant = resources ? ` (tenant check on ${resources.join(' and ')})` : '';
  const parents = endpoint.parents ? ` (${endpoint.parents.join(', ')})` : '';
  const data = DATA.map((key) =>
    endpoint[key] === undefined ? '' : ` (${key} ${String(endpoint[key])})`,
  );
  return describeTerms(endpoint, ruleWords) + tenant + parents + data.join('');
}

function isWithin(names: readonly string[], others: readonly string[]): boolean {
  return names.every((name) => others.includes(name));
}
