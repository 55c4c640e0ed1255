import type { Place } from '../../report/endpoints.js';

/** The first piece of pattern syntax that may stand for any number of segments, and all after it. */
const OPEN_ROUTE = /(:[^/]*|.)?[?+*].*|[{(].*/s;
/** The same for a broker's wildcards, and for a namespace that is a RegExp. */
const OPEN_PATTERN = /[*>#+^\\[(].*/s;

/** False only if no call can match both. Hosts and versions are not compared. */
export function mayOverlap(a: Place, b: Place): boolean {
  if (a.transport !== b.transport) return false;
  if (a.transport === 'http') {
    const methods = [a, b].map(({ method }) => (method === 'HEAD' ? 'GET' : method));
    return (methods[0] === methods[1] || methods.includes('ALL')) && routesMeet(a.path, b.path);
  }
  // Nest keeps the messages and the events of a microservice in one table.
  if (a.transport !== 'rpc' && a.method !== b.method) return false;
  return a.path === b.path || patternTakes(a.path, b.path) || patternTakes(b.path, a.path);
}

function routesMeet(a: string, b: string): boolean {
  const [one, other] = [routeOf(a), routeOf(b)];
  const [short, long] = one.segments.length <= other.segments.length ? [one, other] : [other, one];
  if (short.segments.length < long.segments.length && !short.isOpen) return false;
  return short.segments.every((segment, index) => {
    const facing = long.segments[index] ?? '';
    return segment === facing || segment.includes(':') || facing.includes(':');
  });
}

/** The segments that every call of a route starts with. Express ignores their case. */
function routeOf(path: string): { segments: string[]; isOpen: boolean } {
  const fixed = path.replace(OPEN_ROUTE, (rest) => (rest.startsWith('/') ? '/' : ''));
  const isOpen = fixed !== path;
  const segments = fixed.toLowerCase().split('/');
  // Unless an optional segment follows it, the last one is cut short.
  if (isOpen && !/^\{\/[^}]*\}$/.test(path.slice(fixed.length))) segments.pop();
  return { segments: segments.filter(Boolean), isOpen };
}

function patternTakes(pattern: string, path: string): boolean {
  const start = pattern.replace(OPEN_PATTERN, '');
  // MQTT's `a/#` takes `a` too.
  return start !== pattern && path.startsWith(start.replace(/\/$/, ''));
}
