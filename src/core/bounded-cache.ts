/**
 * A cache whose entries never weigh more than `capacity` in all.
 *
 * It keeps two generations, and drops the older one when the newer one is full. An entry that is
 * read moves to the newer one. That is close to least-recently-used, and a hit is one `Map` lookup.
 */
export class BoundedCache<Value> {
  private newer = new Map<string, Entry<Value>>();
  private older = new Map<string, Entry<Value>>();
  private newerWeight = 0;

  constructor(private readonly capacity: number) {}

  get(key: string): Value | undefined {
    const recent = this.newer.get(key);
    if (recent) return recent.value;
    const aged = this.older.get(key);
    if (aged) this.add(aged);
    return aged?.value;
  }

  set(key: string, value: Value, weight = 1): void {
    this.delete(key);
    if (weight <= this.capacity / 2) this.add({ key, value, weight });
  }

  delete(key: string): void {
    this.newerWeight -= this.newer.get(key)?.weight ?? 0;
    this.newer.delete(key);
    this.older.delete(key);
  }

  private add(entry: Entry<Value>): void {
    if (this.newerWeight + entry.weight > this.capacity / 2) {
      this.older = this.newer;
      this.newer = new Map();
      this.newerWeight = 0;
    }
    this.newer.set(entry.key, entry);
    this.newerWeight += entry.weight;
  }
}

interface Entry<Value> {
  /** The key as it was stored: an equal one that is looked up may be a slice of a whole header. */
  readonly key: string;
  readonly value: Value;
  readonly weight: number;
}
