import { must, type OptionCheck } from '../../core/errors/option-checks.js';
import { isRecord } from '../../core/values.js';
import { OutageWatch, ServiceError } from '../remote/outage.js';

/** The part of a Keyv 5 instance that revocation uses. */
export interface RevocationStore {
  getMany(keys: string[]): Promise<unknown[]>;
  set(key: string, value: unknown, ttlMs: number): Promise<unknown>;
  getRaw?(key: string): Promise<unknown>;
  on?(event: 'error', listener: () => void): unknown;
  off?(event: 'error', listener: () => void): unknown;
  /** Keyv's adapter. */
  readonly store?: unknown;
}

export const aStore: OptionCheck = must(
  'a Keyv instance, as in new Keyv(adapter)',
  (value) =>
    isRecord(value) &&
    typeof value.getMany === 'function' &&
    typeof value.set === 'function' &&
    // A bare adapter has both methods too, and stores only strings.
    !('opts' in value && !('store' in value)),
);

/** Of the stored records. Keys carry no version, so that old code finds a newer record, and denies. */
export const FORMAT = 1;

const PROBE = 'authz:probe';
const PROBE_TTL_MS = 24 * 3600 * 1000;

/**
 * Reads and writes that are known to have happened. Keyv and its adapters answer a failed read with
 * "no such key" and a failed write with "done", and the app's instance is not ours to reconfigure.
 * So every read also asks for a probe record that must be there, and every write is read back.
 */
export class Records {
  readonly #watch: OutageWatch;
  readonly #store: RevocationStore;
  #errors = 0;
  /** Resolves once the first read or write has ended, well or not. */
  #first: Promise<unknown> | undefined;
  readonly #countError = (): number => ++this.#errors;

  constructor(store: RevocationStore, timeoutMs: number) {
    this.#watch = new OutageWatch('The revocation store', timeoutMs);
    this.#store = store;
    store.on?.('error', this.#countError);
  }

  read(keys: readonly string[]): Promise<unknown[]> {
    return this.#run(async () => {
      const [probe, ...records] = await this.#get([PROBE, ...keys]);
      if (probe) return records;
      await this.#store.set(PROBE, { v: FORMAT }, PROBE_TTL_MS);
      const [written, ...again] = await this.#get([PROBE, ...keys]);
      if (written) return again;
      throw new ServiceError('it does not give back what was written');
    });
  }

  /** @param isKept Tells whether the record that is read back does this one's job. */
  write(
    key: string,
    fields: object,
    ttlMs: number,
    isKept: (record: Record<string, unknown>) => boolean = () => true,
  ): Promise<void> {
    return this.#run(async () => {
      await this.#store.set(key, { v: FORMAT, ...fields }, Math.ceil(ttlMs));
      const [record] = await this.#get([key]);
      if (!isRecord(record) || !isKept(record))
        throw new ServiceError('it does not give back what was written');
    });
  }

  close(): void {
    this.#watch.close();
    this.#store.off?.('error', this.#countError);
  }

  /** Runs a read or a write, after the first has ended: a Redis client connects on its first command, and with no offline queue refuses others until it has. */
  #run<T>(work: () => Promise<T>): Promise<T> {
    const first = this.#first;
    const done = this.#watch.run(first ? () => first.then(work) : work);
    this.#first ??= done.then(
      () => undefined,
      () => undefined,
    );
    return done;
  }

  async #get(keys: string[]): Promise<unknown[]> {
    const store = this.#store;
    const errors = this.#errors;
    // Over an adapter that reads key by key, getMany hides the failure of one key, and getRaw does not.
    const readsKeyByKey = store.getRaw && isRecord(store.store) && !store.store.getMany;
    const records = await (readsKeyByKey
      ? Promise.all(
          keys.map(async (key) => ((await store.getRaw?.(key)) as Raw | undefined)?.value),
        )
      : store.getMany(keys));
    if (this.#errors !== errors || records.length !== keys.length)
      throw new ServiceError('a read failed');
    return records;
  }
}

interface Raw {
  readonly value?: unknown;
}
