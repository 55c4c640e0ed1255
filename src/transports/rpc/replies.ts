import { isObservable, Observable } from 'rxjs';
import type { Call } from '../../core/call.js';
import type { Ending, Watch } from '../../nest/pipeline/credential-watch.js';

type Change = (replies: Observable<unknown>) => Observable<unknown>;

/** By the arguments of a message, which Nest hands from the guards to the interceptors. */
const changes = new WeakMap<object, Change>();

/** An interceptor would do too, but every message would pay for it, and every reply become an observable. */
export function onReplies({ context }: Call, change: Change): void {
  changes.set(context.getArgs(), change);
}

/** What Nest gets in place of the answer of a handler and its interceptors. */
export function changedAnswer(answer: Promise<unknown>, args: object): Promise<unknown> {
  const change = changes.get(args);
  return change ? answer.then((value) => (isObservable(value) ? change(value) : value)) : answer;
}

/**
 * Fails the replies when their credential ends. A lone reply passes however late, as an HTTP answer
 * does: its work is done, and the client might ask for it again. So a late first one is held back
 * until the observable completes, or gives a second.
 */
export function repliesUntil(
  replies: Observable<unknown>,
  watch: Watch,
  errorOf: (ending: Ending) => unknown,
): Observable<unknown> {
  return new Observable((subscriber) => {
    let hasReplied = false;
    const held: unknown[] = [];
    const fail = (ending: Ending): void => {
      if (!subscriber.closed) subscriber.error(errorOf(ending));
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
