import type { Watch } from '../../nest/pipeline/credential-watch.js';

const DONE = { done: true, value: undefined } as const;
const EMPTY = { value: {} };

/**
 * A subscription's events, until its caller's credential ends. It then gives one empty event, for
 * the field's resolver to refuse, and ends. If it threw instead, graphql-ws 5 would report a crash.
 */
export class WatchedStream implements AsyncIterableIterator<unknown> {
  private isOver = false;
  private waiting: ((result: IteratorResult<unknown>) => void) | undefined;

  private constructor(
    private readonly source: AsyncIterator<unknown>,
    private readonly watch: Watch,
  ) {
    watch.start(() => {
      if (this.waiting) this.end(EMPTY);
    });
  }

  /** Watches the events. It gives `undefined` where nothing can end it, or `events` is no stream, which GraphQL reports. */
  static over(events: unknown, watch: Watch): WatchedStream | undefined {
    if (!watch.canEnd) return undefined;
    const source = (events as Partial<AsyncIterable<unknown>> | null | undefined)?.[
      Symbol.asyncIterator
    ]?.();
    return source && new WatchedStream(source, watch);
  }

  next(): Promise<IteratorResult<unknown>> {
    if (this.isOver) return Promise.resolve(DONE);
    return new Promise<IteratorResult<unknown>>((resolve, reject) => {
      this.waiting = resolve;
      if (this.watch.ending) {
        this.end(EMPTY);
        return;
      }
      const deliver = (result: IteratorResult<unknown>): void => {
        if (this.watch.ending) this.end(EMPTY);
        else if (result.done) this.watch.stop();
        this.waiting = undefined;
        resolve(result);
      };
      Promise.resolve(this.source.next()).then(deliver, reject);
    }).catch((error: unknown) => {
      this.end(DONE);
      throw error;
    });
  }

  return(): Promise<IteratorResult<unknown>> {
    this.end(DONE);
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  private end(last: IteratorResult<unknown>): void {
    if (this.isOver) return;
    this.isOver = true;
    this.watch.stop();
    this.waiting?.(last);
    // Not awaited: a generator returns only once the event that it waits for has come.
    (async () => this.source.return?.())().catch(() => undefined);
  }
}
