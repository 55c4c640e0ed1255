import { Logger } from '@nestjs/common';
import { AuthUnavailableError } from '../../core/errors/denial.js';
import { must, type OptionCheck } from '../../core/errors/option-checks.js';

/** A timer with a longer delay fires at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

export function milliseconds(least: number): OptionCheck {
  return must(
    `a number of milliseconds from ${least} to ${MAX_DELAY_MS}`,
    (value) => typeof value === 'number' && value >= least && value <= MAX_DELAY_MS,
  );
}

/** A failure of a service in our own words, which quote neither a secret nor the service's answer. */
export class ServiceError extends Error {}

/** Turns each failure of a service, and each answer that is late, into a 503. Logs an outage once. */
export class OutageWatch {
  readonly #logger = new Logger('Authz');
  readonly #running = new Set<(error: ServiceError) => void>();
  #down = false;

  constructor(
    private readonly service: string,
    private readonly timeoutMs: number,
  ) {}

  /** @param abort Is aborted when nobody waits for `work` any more. */
  async run<T>(work: () => Promise<T>, abort?: AbortController): Promise<T> {
    let stop!: (error: ServiceError) => void;
    const stopped = new Promise<never>((_, reject) => (stop = reject));
    const timer = setTimeout(() => {
      stop(new ServiceError(`no answer in ${this.timeoutMs} ms`));
    }, this.timeoutMs);
    this.#running.add(stop);
    try {
      const result = await Promise.race([stopped, work()]);
      if (this.#down) this.#logger.log(`${this.service} is back.`);
      this.#down = false;
      return result;
    } catch (error) {
      abort?.abort();
      const reason = `${this.service} is unavailable: ${describeCause(error)}`;
      if (!this.#down) this.#logger.warn(`${reason}.`);
      this.#down = true;
      throw new AuthUnavailableError(reason);
    } finally {
      clearTimeout(timer);
      this.#running.delete(stop);
    }
  }

  close(): void {
    for (const stop of this.#running) stop(new ServiceError('the app is closing'));
  }
}

/** Names a failure for the log. A driver's message is left out, since it may hold a connection string. */
function describeCause(error: unknown): string {
  if (error instanceof ServiceError) return error.message;
  const { code, name } = (error ?? {}) as Partial<NodeJS.ErrnoException>;
  return `it failed with ${code ?? name ?? 'an error'}`;
}
