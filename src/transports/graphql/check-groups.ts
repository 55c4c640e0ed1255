import { attempt, isPending, type MaybePromise } from '../../core/maybe-promise.js';
import { readInfo } from './graphql.call.js';

/** How many checks of one operation run at once. One that runs holds far more memory than one that waits its turn. */
const MAX_RUNNING = 2000;
/** Under how many names one nested field may wait its turn. Each name multiplies the memory of a list. */
export const MAX_ALIASES = 100;

export interface Failure {
  readonly error: unknown;
}

/** What is done for each call of one field. */
export interface Steps {
  readonly check: (args: unknown[]) => MaybePromise<unknown>;
  /** Takes the place of `check` for an alias too many, and throws. */
  readonly refuse: (args: unknown[]) => MaybePromise<unknown>;
  readonly next: (args: unknown[], failure: Failure | undefined) => unknown;
}

/** The check of one call. */
interface Check {
  readonly run: Steps['check'];
  readonly args: unknown[];
  failure: Failure | undefined;
}

/**
 * Lets the checks of one field that overlap in an operation end in the same tick. The items of a list
 * would otherwise reach their resolver one by one, and each would make a DataLoader batch of its own.
 */
export class CheckGroups {
  private readonly groups = new WeakMap<object, Group>();

  constructor(private readonly steps: Steps) {}

  /** Runs the check, and then `next`. It makes no promise for a check that does not wait. */
  run(operation: object, args: unknown[]): unknown {
    const { steps } = this;
    let group = this.groups.get(operation);
    const isRefused = group?.isFull === true && !group.admitName(args);
    const check: Check = { run: isRefused ? steps.refuse : steps.check, args, failure: undefined };
    if (group?.isFull && !isRefused) {
      group.queue(check);
    } else {
      const running = start(check);
      if (!isPending(running)) return steps.next(args, check.failure);
      group ??= new Group(() => this.groups.delete(operation));
      this.groups.set(operation, group);
      void group.follow(running);
    }
    return group.done.then(() => steps.next(args, check.failure));
  }
}

class Group {
  readonly done: Promise<void>;
  private finish!: () => void;
  private running = 0;
  private readonly queued: Check[] = [];
  private started = 0;
  private readonly names = new Set<unknown>();

  constructor(private readonly onDone: () => void) {
    this.done = new Promise((resolve) => (this.finish = resolve));
  }

  get isFull(): boolean {
    return this.running >= MAX_RUNNING;
  }

  /** Whether a call may be queued, by its name in the result. No list multiplies a root field or a reference. */
  admitName(args: unknown[]): boolean {
    const { prev, key } = readInfo(args).path;
    if (!prev || typeof key === 'number') return true;
    if (this.names.size < MAX_ALIASES) this.names.add(key);
    return this.names.has(key);
  }

  queue(check: Check): void {
    this.queued.push(check);
  }

  /** Waits for a check, and then runs in its place those that are queued. */
  async follow(running: PromiseLike<unknown>): Promise<void> {
    this.running++;
    await running;
    while (this.started < this.queued.length) await start(this.queued[this.started++] as Check);
    if (--this.running > 0) return;
    this.onDone();
    this.finish();
  }
}

function start(check: Check): MaybePromise<unknown> {
  return attempt(
    () => check.run(check.args),
    (error) => void (check.failure = { error }),
  );
}
