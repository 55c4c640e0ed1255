import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream';
import type { Call } from '../../core/call.js';
import { readContentType, readResponse } from './response.js';

const EVENT_STREAM = /text\/event-stream/i;

/**
 * Tells when an answer turns out to be an event stream, whoever writes it. Node calls `writeHead`
 * for an app that does not. Every guarded request pays for this, so it is kept short.
 */
export function onEventStream(call: Call, listener: (response: ServerResponse) => void): void {
  // A context that was made for a unit test may have no response, or a part of one.
  if (!call.context.getArgByIndex<unknown>(1)) return;
  const { response } = readResponse(call);
  const { writeHead } = response as { writeHead: (...args: unknown[]) => ServerResponse };
  if (response.headersSent) {
    // Node may have forgotten the headers that were given to `writeHead`.
    if (!response.hasHeader('content-type') || isEventStream(response, [])) listener(response);
    return;
  }
  response.writeHead = (...args: unknown[]) => {
    const written = writeHead.apply(response, args);
    if (isEventStream(response, args)) listener(response);
    return written;
  };
}

function isEventStream(response: ServerResponse, given: unknown[]): boolean {
  return EVENT_STREAM.test(readContentType(response, given));
}

/** Tells when a response is over, also if its client has left already. */
export function onFinished(response: ServerResponse, listener: () => void): void {
  // On HTTP/2, `finished` does not see that.
  if ((response as { stream?: { destroyed: boolean } }).stream?.destroyed) listener();
  else finished(response, listener);
}
