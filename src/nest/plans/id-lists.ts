// Works out where an endpoint finds the list that `{ ids: 'name' }` names.

import { isDeepStrictEqual } from 'node:util';
import type { Call } from '../../core/call.js';
import { readField } from '../../core/values.js';
import type { ParameterUse } from '../decorators/parameter-uses.js';
import { listHandlerParameters } from '../internals/handler-parameters.js';
import { PARAMETER_KINDS } from '../internals/keys.js';
import type { Endpoint } from '../transport.js';

type Place = 'body' | 'query';

/** Makes the function that finds a list in a call. Two lists that differ give none: the handler might use the other. */
export function locateList(
  name: string,
  endpoint: Endpoint,
  uses: readonly ParameterUse[],
): (call: Call) => unknown {
  const path = name.split('.');
  const places = listPlaces(path[0] ?? '', endpoint, uses);
  return (call) => {
    const [list, another] = places
      .map((place) => readList(call, place, path))
      .filter((found) => found !== undefined);
    return another === undefined || isDeepStrictEqual(list, another) ? list : undefined;
  };
}

function readList(call: Call, place: Place, path: readonly string[]): unknown {
  const found = path.reduce<unknown>(readField, call[place]);
  if (typeof found !== 'string') return found;
  // A query or a form has text for a list of one, and Nest's ParseArrayPipe splits that at its commas.
  const isText = place === 'query' || /urlencoded/i.test(call.header('content-type') ?? '');
  return isText ? found.split(',') : found;
}

/** A handler that reads the ids itself must find them where they were checked, and not an empty place. */
function listPlaces(field: string, endpoint: Endpoint, uses: readonly ParameterUse[]): Place[] {
  const { type, handler, transport } = endpoint;
  if (!transport.hasRoutes) return ['body'];
  const parameters = listHandlerParameters(type, handler);
  const both: Place[] = ['body', 'query'];
  const listTaken = (name: string | undefined): Place[] =>
    both.filter((place) =>
      parameters.some(({ kind, data }) => kind === PARAMETER_KINDS[place] && data === name),
    );
  const byName = listTaken(field);
  if (byName.length > 0) return byName;
  const takesObjects = uses.some(({ decorator }) => decorator === 'Resource');
  const whole = takesObjects ? [] : listTaken(undefined);
  return whole.length > 0 ? whole : both;
}
