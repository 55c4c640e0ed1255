import type { Denial } from '../../core/errors/denial.js';
import { isRecord } from '../../core/values.js';
import { toErrorBody } from '../http/http.transport.js';
import { websockets } from './websockets.js';

/** What a client is told. */
export type ErrorBody = Readonly<Record<string, unknown>>;

export function wsException(denial: Denial): Error {
  const body = { status: 'error', ...toErrorBody(denial) };
  return websockets
    ? new websockets.WsException(body)
    : Object.assign(new Error(denial.message), body);
}

/** What Nest would send for an exception. As there, only a `WsException` is for the client's eyes. */
export function errorBodyOf(exception: unknown): ErrorBody | undefined {
  if (!websockets || !(exception instanceof websockets.WsException)) return undefined;
  const error = exception.getError();
  if (error instanceof Error) return undefined;
  return isRecord(error) ? error : { status: 'error', message: error };
}
