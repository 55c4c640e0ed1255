import { attempt, isPending, type MaybePromise } from '../../core/maybe-promise.js';

/** How many checks of one operation run at once. One that runs holds far more memory than one that waits its turn. */
const MAX_RUNNING = 2000;

export interface Failure {
  readonly error: unknown;
}

/** The check of one field. */
interface Check {
  readonly run: (args: unknown[]) => MaybePromise<void>;
  readonly args: unknown[];
  failure: Failure | undefined;
}

/**
 * Lets the checks that overlap in one operation end in the same tick. The items of a list would
 * otherwise reach their resolver one by one, and each would make a DataLoader batch of its own.
 */
export class CheckGroups {
  private readonly groups = new WeakMap<object, Group>();

  /** Runs a check, and then `next`. It makes no promise for a check that does not wait. */
  run(
    operation: object,
    run: Check['run'],
    args: unknown[],
    next: (args: unknown[], failure: Failure | undefined) => unknown,
  ): unknown {
    const check: Check = { run, args, failure: undefined };
    let group = this.groups.get(operation);
    if (group?.isFull) {
      group.queue(check);
    } else {
      const running = start(check);
      if (!isPending(running)) return next(args, check.failure);
      group ??= new Group(() => this.groups.delete(operation));
      this.groups.set(operation, group);
      void group.follow(running);
    }
    return group.done.then(() => next(args, check.failure));
  }
}

class Group {
  readonly done: Promise<void>;
  private finish!: () => void;
  private running = 0;
  private readonly queued: Check[] = [];
  private started = 0;

  constructor(private readonly onDone: () => void) {
    this.done = new Promise((resolve) => (this.finish = resolve));
  }

  get isFull(): boolean {
    return this.running >= MAX_RUNNING;
  }

  queue(check: Check): void {
    this.queued.push(check);
  }

  /** Waits for a check, and then runs in its place those that are queued. */
  async follow(running: PromiseLike<void>): Promise<void> {
    this.running++;
    await running;
    while (this.started < this.queued.length) await start(this.queued[this.started++] as Check);
    if (--this.running > 0) return;
    this.onDone();
    this.finish();
  }
}

function start(check: Check): MaybePromise<void> {
  return attempt(
    () => check.run(check.args),
    (error) => void (check.failure = { error }),
  );
}
