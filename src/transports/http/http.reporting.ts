import type { EntryName, Reporting } from '../../nest/transport.js';
import { listAddresses } from './http.routes.js';

export const httpReporting: Reporting = {
  label: '',
  listAddresses,
  mayOverlap: (a, b) => methodsOverlap(a, b) && pathsOverlap(a.path, b.path),
};

/** The first piece of pattern syntax that may stand for any number of segments, and all after it. */
const VARIABLE_TAIL = /(:[^/]*|.)?[?+*].*|[{(].*/s;
/** A tail such as `{/:id}`, before which a segment is whole. */
const OPTIONAL_SEGMENT = /^\{\/[^}]*\}$/;

/** A `GET` route answers `HEAD` too. */
function methodsOverlap(a: EntryName, b: EntryName): boolean {
  const methods = [a, b].map(({ method }) => (method === 'HEAD' ? 'GET' : method));
  return methods[0] === methods[1] || methods.includes('ALL');
}

function pathsOverlap(a: string, b: string): boolean {
  const [one, other] = [readFixedStart(a), readFixedStart(b)];
  const [short, long] = one.segments.length <= other.segments.length ? [one, other] : [other, one];
  if (short.segments.length < long.segments.length && !short.hasTail) return false;
  return short.segments.every((segment, index) => {
    const facing = long.segments[index] ?? '';
    return segment === facing || segment.includes(':') || facing.includes(':');
  });
}

/** The segments that every call of a route starts with. Express ignores their case. */
function readFixedStart(path: string): { segments: string[]; hasTail: boolean } {
  const fixed = path.replace(VARIABLE_TAIL, (tail) => (tail.startsWith('/') ? '/' : ''));
  const hasTail = fixed !== path;
  const segments = fixed.toLowerCase().split('/');
  const isLastPartial = hasTail && !OPTIONAL_SEGMENT.test(path.slice(fixed.length));
  if (isLastPartial) segments.pop();
  return { segments: segments.filter(Boolean), hasTail };
}
