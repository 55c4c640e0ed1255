import { Inject, Injectable } from '@nestjs/common';
import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream';
import type { Observable } from 'rxjs';
import type { CallState } from '../../nest/pipeline/call-state.js';
import {
  CredentialWatch,
  type StreamWatcher,
  type Watch,
} from '../../nest/pipeline/credential-watch.js';
import { Pipeline } from '../../nest/pipeline/pipeline.js';
import { confirmSseMark } from './http.routes.js';
import { httpTransport } from './http.transport.js';
import { hasResponse, readContentType, readResponse } from './response.js';

const EVENT_STREAM = /text\/event-stream/i;

/** Ends an event stream with its credential, whether it is an `@Sse` route or written by hand. */
@Injectable()
export class EventStreams implements StreamWatcher {
  private readonly sseRoutes = new WeakMap<ServerResponse, Watch>();

  constructor(
    @Inject(Pipeline) pipeline: Pipeline,
    @Inject(CredentialWatch) private readonly credentials: CredentialWatch,
  ) {
    confirmSseMark();
    pipeline.watchStreams(httpTransport, this);
  }

  watch(state: CallState, handle: () => Observable<unknown>): Observable<unknown> {
    const watch = this.credentials.create().add(state);
    if (!watch.canEnd) return handle();
    this.sseRoutes.set(readResponse(state.call).response, watch);
    return this.credentials.failOnEnd(watch, handle());
  }

  /** Node calls `writeHead` for an app that does not. Every guarded request pays for this, so it is kept short. */
  expect(state: CallState): void {
    const { call } = state;
    if (!hasResponse(call)) return;
    const { response } = readResponse(call);
    const { writeHead } = response as { writeHead: (...args: unknown[]) => ServerResponse };
    if (response.headersSent) {
      // Node may have forgotten the headers that were given to `writeHead`.
      const mayBeStream = !response.hasHeader('content-type') || isEventStream(response, []);
      if (mayBeStream) this.watchResponse(state, response);
      return;
    }
    response.writeHead = (...args: unknown[]) => {
      const written = writeHead.apply(response, args);
      if (isEventStream(response, args)) this.watchResponse(state, response);
      return written;
    };
  }

  private watchResponse(state: CallState, response: ServerResponse): void {
    const watch = this.credentials.create().add(state);
    if (!watch.canEnd) return;
    watch.start((ending) => {
      // An @Sse route behind a mount can tell its client why.
      const ofRoute = this.sseRoutes.get(response);
      if (ofRoute) {
        ofRoute.end(ending);
        return;
      }
      // For the log alone. To the app it is a client that left: after `end()`, its next write could end the process.
      this.credentials.toError(ending);
      response.destroy();
    });
    onFinished(response, () => {
      watch.stop();
    });
    // A quiet stream begins with its first event, which must not go out late.
    if (watch.ending) watch.end(watch.ending);
  }
}

function isEventStream(response: ServerResponse, given: unknown[]): boolean {
  return EVENT_STREAM.test(readContentType(response, given));
}

/** Tells when a response is over, also if its client has left already. */
function onFinished(response: ServerResponse, listener: () => void): void {
  // On HTTP/2, `finished` does not see that.
  if ((response as { stream?: { destroyed: boolean } }).stream?.destroyed) listener();
  else finished(response, listener);
}
