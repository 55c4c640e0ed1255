// Finds the rows of a source in the places of an answer that no declaration covers.
import type { Call } from '../call.js';
import type { Findings } from '../errors/findings.js';
import { andThen, attempt, inTurn, type MaybePromise } from '../maybe-promise.js';
import type { ResourceRegistry } from '../policies/resource.registry.js';
import type { Source } from '../policies/source.js';
import { isPlain, isRecord, readField, toText } from '../values.js';
import { isByteStream, isOpaque, MAX_DEPTH, toJson } from './json.js';
import type { Data } from './level.js';
import { raiseOnAnswer } from './proof.js';

/** A table this small is like many a DTO, so only an object with nothing but its fields is taken for its row. */
const FEW_COLUMNS = 2;

/** The sources of one app. It exists only under `strict: '0.3'`. */
export class UndeclaredRows {
  readonly sources = new Map<string, Source | undefined>();
  /** What `AuthzService.redact` has made. It may have all the columns of a row, and is the caller's to see. */
  readonly redacted = new WeakSet<object>();

  constructor(
    private readonly registry: ResourceRegistry,
    readonly findings: Findings,
  ) {}

  /** Notes the copies that `AuthzService.redact` gives. */
  accept(value: unknown): void {
    if (Array.isArray(value)) for (const item of value) this.accept(item);
    else if (isRecord(value)) this.redacted.add(value);
  }

  /** Begins the search of one answer. It waits only for a request-scoped policy that it has not seen yet. */
  startSearch(place: string, call: Call | undefined): MaybePromise<RowSearch> {
    const names = this.registry.withSource;
    if (names.length === this.sources.size) return new RowSearch(this, place);
    const missing = names.filter((name) => !this.sources.has(name));
    const loading = inTurn(missing, (name) =>
      attempt(
        () =>
          andThen(this.registry.inspect(name, call), ({ source }) => {
            this.sources.set(name, source);
          }),
        // The policy cannot be made for this call, which need not use it. A later call may.
        () => undefined,
      ),
    );
    return andThen(loading, () => new RowSearch(this, place));
  }
}

/** Looks through the parts of one answer. It reports the first row that it finds, and then stops. */
export class RowSearch {
  private readonly seen = new Set<object>();
  /** By an object's class or, for a plain one, by its keys: whose rows such objects are. */
  private readonly byKind = new Map<unknown, string | undefined>();
  private hasFound = false;

  constructor(
    private readonly app: UndeclaredRows,
    private readonly place: string,
  ) {}

  /** Searches the answer of an endpoint that names no resource. */
  inAnswer(value: unknown): void {
    const row = this.find(value, 0);
    if (!row) return;
    const at = row.path.length > 0 ? `, { at: '${row.path.join('.')}' }` : '';
    this.report(
      row,
      'its answer',
      `Say @Serves('${row.resource}'${at}), so that it is proved and redacted, or @Serves(false) if it is meant.`,
    );
  }

  /** Searches a key of a page or an envelope, beside the one that leads to the resource. */
  beside(value: unknown, key: string): void {
    const row = this.find(value, 0);
    if (!row) return;
    row.path.unshift(shorten(key));
    this.report(
      row,
      'its answer, beside the place that @Serves names,',
      'Pass it through AuthzService.redact(), or leave it out.',
    );
  }

  /** Searches a field that is served whole. */
  inField(value: unknown, owner: string, name: string): void {
    const row = this.find(value, 0);
    if (!row) return;
    this.report(
      row,
      `the field '${shorten(name)}' of a ${owner} in its answer`,
      `Name it in that policy's fields.nested, as in { ${shorten(name)}: '${row.resource}' }. If the object only wraps the row, set the envelope option or the at of @Serves().`,
    );
  }

  /** Searches each field of an object whose policy lists none. */
  inFields(data: Data, owner: string): void {
    for (const name of Object.keys(data)) this.inField(data[name], owner, name);
  }

  /** Searches what Nest and GraphQL send of an exception. */
  inError(error: unknown): void {
    const bodies = ['getResponse', 'getError', 'extensions'].map((name) => {
      const member = readField(error, name);
      return typeof member === 'function' ? (member.call(error) as unknown) : member;
    });
    const row = this.find(bodies, 0);
    if (!row) return;
    this.report(
      row,
      'the body of an exception',
      'Put only its id there, or pass it through AuthzService.redact().',
    );
  }

  /** Raises the finding for a row, and throws if the app refuses it. */
  report({ resource, object, path }: FoundRow, where: string, fix: string): void {
    this.hasFound = true;
    const key = toText(readField(object, this.app.sources.get(resource)?.primaryKey ?? 'id'));
    const row = key === undefined ? `a ${resource}` : `${resource} "${shorten(key)}"`;
    const at = path.length > 0 ? ` at '${path.join('.')}'` : '';
    const message = `${where} holds ${row}${at}, which no declaration covers, so it would be sent whole and unproved. ${fix}`;
    raiseOnAnswer(this.app.findings, { code: 'row_undeclared', place: this.place, message });
  }

  /** Tells whose row an object is. Objects of one kind are put to the sources once. */
  recognize(object: object): string | undefined {
    if (this.app.redacted.has(object)) return undefined;
    const kind: unknown = isPlain(object) ? listDefinedKeys(object) : Object.getPrototypeOf(object);
    if (!this.byKind.has(kind)) this.byKind.set(kind, this.askSources(object));
    return this.byKind.get(kind);
  }

  /** Finds the first row in a value, as far as JSON or a serializer would go into it. */
  find(value: unknown, depth: number): FoundRow | undefined {
    if (this.hasFound || isOpaque(value) || value instanceof Date || depth > MAX_DEPTH)
      return undefined;
    const object = value as object;
    if (isByteStream(object) || this.seen.has(object) || this.app.redacted.has(object))
      return undefined;
    this.seen.add(object);

    if (Array.isArray(object) || object instanceof Set || object instanceof Map) {
      for (const item of object.values()) {
        const row = this.find(item, depth + 1);
        if (row) return row;
      }
      return undefined;
    }
    const resource = this.recognize(object);
    if (resource !== undefined) return { resource, object, path: [] };
    const data = toJson(object);
    if (data !== object) return this.find(data, depth + 1);
    for (const key of Object.keys(object)) {
      const row = this.find((object as Data)[key], depth + 1);
      row?.path.unshift(shorten(key));
      if (row) return row;
    }
    return undefined;
  }

  /** Of several tables whose columns an object has, the one with the most is the likeliest. */
  private askSources(object: object): string | undefined {
    let best: { resource: string; columns: number } | undefined;
    for (const [resource, source] of this.app.sources) {
      if (source?.recognize?.(object) !== 'own') continue;
      const fields = source.fields([]);
      if (!isPlain(object) || !fields) return resource;
      const columns = [...fields.values()].filter(({ kind }) => kind !== 'relation').length;
      const hasMore = Object.keys(object).some((key) => !fields.has(key));
      if (columns <= FEW_COLUMNS && hasMore) continue;
      if (!best || columns > best.columns) best = { resource, columns };
    }
    return best?.resource;
  }
}

export interface FoundRow {
  readonly resource: string;
  readonly object: object;
  /** The keys that lead to it. */
  readonly path: string[];
}

function listDefinedKeys(object: object): string {
  let keys = '';
  for (const key in object) if ((object as Data)[key] !== undefined) keys += `${key},`;
  return keys;
}

/** Makes a key or an id fit for the log, since a caller may have chosen it. */
function shorten(text: string): string {
  return JSON.stringify(text.slice(0, 60)).slice(1, -1);
}
