import { Inject, Injectable } from '@nestjs/common';
import type { Observable } from 'rxjs';
import type { CallState } from '../../nest/pipeline/call-state.js';
import { CredentialWatch, type StreamWatcher } from '../../nest/pipeline/credential-watch.js';
import { Pipeline } from '../../nest/pipeline/pipeline.js';
import { grpcStreamOf } from './grpc-streams.js';
import { onReplies, repliesUntil } from './replies.js';
import { rpcTransport } from './rpc.transport.js';

/** Ends gRPC streams and the replies to a message with their credential. */
@Injectable()
export class ReplyStreams implements StreamWatcher {
  constructor(
    @Inject(Pipeline) pipeline: Pipeline,
    @Inject(CredentialWatch) private readonly credentials: CredentialWatch,
  ) {
    pipeline.watchStreams(rpcTransport, this);
  }

  watch(state: CallState, handle: () => Observable<unknown>): Observable<unknown> {
    // Only the call tells a unary gRPC method from a server stream.
    const grpc = grpcStreamOf(state.call.context);
    if (!grpc) return handle();
    const watch = this.credentials.create().add(state);
    if (!watch.canEnd) return handle();
    if (!grpc.isRaw) return this.credentials.failOnEnd(watch, handle());
    watch.start((ending) => {
      grpc.fail(this.credentials.toError(ending));
    });
    grpc.onClose(() => {
      watch.stop();
    });
    return handle();
  }

  expect(state: CallState): void {
    if (!state.plan.entries.some(({ method }) => method === 'message')) return;
    onReplies(state.call, (replies) => {
      const watch = this.credentials.create().add(state);
      if (!watch.canEnd) return replies;
      return repliesUntil(replies, watch, (ending) => this.credentials.toError(ending));
    });
  }
}
