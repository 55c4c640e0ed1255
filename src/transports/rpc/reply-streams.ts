import { type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { Stream } from 'node:stream';
import { isObservable, Observable } from 'rxjs';
import type { Call } from '../../core/call.js';
import type { CallState } from '../../nest/pipeline/call-state.js';
import {
  CredentialWatch,
  type Ending,
  type StreamWatcher,
  type Watch,
} from '../../nest/pipeline/credential-watch.js';
import { Pipeline } from '../../nest/pipeline/pipeline.js';
import { callIfPresent, findGrpcMetadata } from './rpc.message.js';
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
    const grpc = findGrpcStream(state.call.context);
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

type Change = (replies: Observable<unknown>) => Observable<unknown>;

/** By the arguments of a message, which Nest hands from the guards to the interceptors. */
const changes = new WeakMap<object, Change>();

/** Has `change` applied to the replies of this message, if its handler gives an observable. */
function onReplies({ context }: Call, change: Change): void {
  changes.set(context.getArgs(), change);
}

/** What Nest gets in place of the answer of a handler and its interceptors. */
export function changeAnswer(answer: Promise<unknown>, args: object): Promise<unknown> {
  const change = changes.get(args);
  return change ? answer.then((value) => (isObservable(value) ? change(value) : value)) : answer;
}

/**
 * Fails the replies when their credential ends. A lone reply passes however late, as an HTTP answer
 * does: its work is done, and the client might ask for it again. So a late first one is held back
 * until the observable completes, or gives a second.
 */
function repliesUntil(
  replies: Observable<unknown>,
  watch: Watch,
  toError: (ending: Ending) => unknown,
): Observable<unknown> {
  return new Observable((subscriber) => {
    let hasReplied = false;
    const held: unknown[] = [];
    const fail = (ending: Ending): void => {
      if (!subscriber.closed) subscriber.error(toError(ending));
    };
    watch.start((ending) => {
      if (hasReplied && held.length === 0) fail(ending);
    });
    subscriber.add(() => {
      watch.stop();
    });
    return replies.subscribe({
      next(value) {
        const { ending } = watch;
        const isFirst = !hasReplied;
        hasReplied = true;
        if (!ending) subscriber.next(value);
        else if (isFirst) held.push(value);
        else fail(ending);
      },
      error: subscriber.error.bind(subscriber),
      complete() {
        for (const value of held) subscriber.next(value);
        subscriber.complete();
      },
    });
  });
}

/** A call of grpc-js that streams in either direction. */
interface GrpcStream {
  /** A `@GrpcStreamCall` has the call to itself, and Nest is done with it once the handler returns. */
  readonly isRaw: boolean;
  fail(error: unknown): void;
  onClose(listener: () => void): void;
}

type GrpcCall = Stream & { readonly cancelled?: boolean; write?: () => boolean };

const UNKNOWN_ERROR = { code: 2, message: 'Internal server error' };

/** `undefined` for a unary call, and for any other message. */
function findGrpcStream(context: ExecutionContext): GrpcStream | undefined {
  if (context.getType() !== 'rpc' || !findGrpcMetadata(context)) return undefined;
  const [first, reply, third] = context.getArgs<unknown[]>();
  const call = [first, third].find((one): one is GrpcCall => one instanceof Stream);
  if (!call) return undefined;
  return {
    isRaw: call === first,
    fail(error) {
      // As with Nest's own filter, only an RpcException is for the client's eyes.
      const status = callIfPresent(error, 'getError') ?? UNKNOWN_ERROR;
      // A client that ignores the status must not be heard any more.
      call.removeAllListeners('data');
      // The handler does not know, and a write after the end would destroy the call before its status is sent.
      call.write &&= () => true;
      if (typeof reply === 'function') (reply as (error: unknown) => void)(status);
      else call.emit('error', status);
    },
    // grpc-js tells of every end of a call as a cancellation.
    onClose(listener) {
      if (call.cancelled) listener();
      else call.once('cancelled', listener);
    },
  };
}
