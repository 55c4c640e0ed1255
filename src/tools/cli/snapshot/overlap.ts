import { findReporting } from '../../../transports/built-in.js';
import type { Place } from '../../report/endpoints.js';

/** The first of a broker's wildcards, or of the signs of a namespace that is a RegExp, and all after it. */
const WILDCARD_TAIL = /[*>#+^\\[(].*/s;

/** Whether one call could match both endpoints. On doubt it is true. Hosts and versions are not compared. */
export function mayOverlap(a: Place, b: Place): boolean {
  if (a.transport !== b.transport) return false;
  const reporting = findReporting(a.transport);
  if (reporting.mayOverlap) return reporting.mayOverlap(a, b);
  if (a.method !== b.method && !reporting.methodsSharePaths) return false;
  return a.path === b.path || patternMayMatch(a.path, b.path) || patternMayMatch(b.path, a.path);
}

function patternMayMatch(pattern: string, path: string): boolean {
  const start = pattern.replace(WILDCARD_TAIL, '');
  // MQTT's `a/#` matches `a` too.
  return start !== pattern && path.startsWith(start.replace(/\/$/, ''));
}
