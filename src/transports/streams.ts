import { type CallHandler, Inject, Injectable } from '@nestjs/common';
import type { ServerResponse } from 'node:http';
import { Observable } from 'rxjs';
import type { CallState } from '../nest/pipeline/call-state.js';
import { CredentialWatch, type Ending, type Watch } from '../nest/pipeline/credential-watch.js';
import { Decisions } from '../nest/pipeline/decisions.js';
import { EndpointInterceptors } from '../nest/pipeline/interceptors.js';
import type { StreamWatcher } from '../nest/pipeline/stream-watcher.js';
import { isUnguarded, type Plan } from '../nest/plans/plan.js';
import { Plans } from '../nest/plans/plans.js';
import { onEventStream, onFinished } from './http/event-streams.js';
import { confirmSseMark } from './http/http.routes.js';
import { readResponse } from './http/response.js';
import { mountTransport } from './mounts/mount.transport.js';
import { grpcStreamOf } from './rpc/grpc-streams.js';
import { onReplies, repliesUntil } from './rpc/replies.js';

/** Ends event streams, gRPC streams and a message's replies with their credential. */
@Injectable()
export class Streams implements StreamWatcher {
  private readonly sseRoutes = new WeakMap<ServerResponse, Watch>();

  constructor(
    @Inject(EndpointInterceptors) interceptors: EndpointInterceptors,
    @Inject(Plans) plans: Plans,
    @Inject(CredentialWatch) private readonly credentials: CredentialWatch,
    @Inject(Decisions) private readonly decisions: Decisions,
  ) {
    confirmSseMark();
    let hasAny: boolean | undefined;
    interceptors.add({
      // No interceptor of the app can then catch the end, and go on.
      position: 'first',
      wants: (plan) => (plan ? isWatched(plan) : (hasAny ??= plans.all.some(isWatched))),
      intercept: (state, next) => this.intercept(state, next),
    });
  }

  expect(state: CallState): void {
    const { plan, call } = state;
    if (isUnguarded(plan) || isWatched(plan)) return;
    if (plan.transport === mountTransport || plan.transport.type === 'http')
      onEventStream(call, this.watchEvents.bind(this, state));
    else if (isAnsweredMessage(plan)) onReplies(call, this.watchReplies.bind(this, state));
  }

  private watchReplies(state: CallState, replies: Observable<unknown>): Observable<unknown> {
    const watch = this.credentials.create().add(state);
    return watch.canEnd ? repliesUntil(replies, watch, (ending) => this.errorOf(ending)) : replies;
  }

  private watchEvents(state: CallState, response: ServerResponse): void {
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
      this.errorOf(ending);
      response.destroy();
    });
    onFinished(response, () => {
      watch.stop();
    });
    // A quiet stream begins with its first event, which must not go out late.
    if (watch.ending) watch.end(watch.ending);
  }

  private intercept(state: CallState, next: CallHandler<unknown>): Observable<unknown> {
    const grpc = grpcStreamOf(state.call.context);
    // Only the call tells a unary gRPC method from a server stream.
    if (state.call.type === 'rpc' && !grpc) return next.handle();
    const watch = this.credentials.create().add(state);
    if (!watch.canEnd) return next.handle();
    if (!grpc) this.sseRoutes.set(readResponse(state.call).response, watch);
    if (!grpc?.isRaw) return this.until(watch, next.handle());
    watch.start((ending) => {
      grpc.fail(this.errorOf(ending));
    });
    grpc.onClose(() => {
      watch.stop();
    });
    return next.handle();
  }

  private until(watch: Watch, values: Observable<unknown>): Observable<unknown> {
    return new Observable((subscriber) => {
      watch.start((ending) => {
        subscriber.error(this.errorOf(ending));
      });
      subscriber.add(() => {
        watch.stop();
      });
      return values.subscribe(subscriber);
    });
  }

  private errorOf({ state: { plan, caller, call }, denial }: Ending): unknown {
    try {
      return this.decisions.deny({ endpoint: plan.name, caller, call }, denial, plan.transport);
    } catch (error) {
      // From the app's mapError. The stream ends all the same.
      return error;
    }
  }
}

function isWatched(plan: Plan): boolean {
  return plan.entries[0]?.streams === true && !isUnguarded(plan);
}

function isAnsweredMessage({ transport, entries }: Plan): boolean {
  return transport.type === 'rpc' && entries.some(({ method }) => method === 'message');
}
