import { FieldForbiddenError, MAX_NAME_LENGTH } from '../errors/denial.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Evaluation } from '../rules/context.js';
import { readField } from '../values.js';
import { decideWritable } from './allowed-fields.js';
import { isOpaque, toJson } from './json.js';
import type { Data } from './level.js';
import { decideActions, Redaction } from './redact.js';
import { findColumn, isSame } from './sent-values.js';
import { type Subject, type Write, WriteRules } from './write-rules.js';

/** A caller chooses these names, so an answer and a log line hold only so many. */
const MAX_NAMED = 20;

const UNLISTED = 'is not listed';
const UNLISTED_HINT = `. To remove unlisted fields, set unlistedFields: 'drop'. If one holds the changes, name it with the at of @Changes`;

/** How the fields of a body are treated. */
export interface CheckOptions {
  /** Fields that are no changes, such as an id that the guard has read. */
  readonly ignored?: readonly string[];
  /** Whether a field that is not listed is removed. Otherwise it is refused. */
  readonly drops?: (name: string) => boolean;
  /** Set once pipes have run: the fields that the app has set itself. They count for `after`, and need no rule. */
  readonly setByApp?: ReadonlySet<string>;
}

/** Checks changes to one resource against its policy's `fields.write`. */
export class ChangeCheck {
  private readonly rules: WriteRules;
  private served: Promise<Data> | undefined;

  constructor(
    private readonly evaluation: Evaluation,
    private readonly type: ResourceType,
    private readonly subject: Subject,
  ) {
    this.rules = new WriteRules(evaluation, type, subject);
  }

  /**
   * Throws unless the caller may write every field. It takes out of the changes what only repeats
   * what the caller was served, and what is dropped.
   */
  async check(changes: readonly Data[], options: CheckOptions = {}): Promise<void> {
    const listed = this.type.policy?.write;
    if (!listed) return;
    const withAfter = this.listFieldsWithAfter();
    const refused = new Map<string, string>();
    await this.checkFields(changes, options, refused, (name) => !withAfter.has(name));

    // `after` judges the changes together, so it must be asked again once one of them has gone.
    let isOutdated = withAfter.size > 0 && refused.size < MAX_NAMED;
    while (isOutdated) {
      const hasRemoved = await this.checkFields(changes, options, refused, (name) =>
        withAfter.has(name),
      );
      isOutdated = hasRemoved && refused.size === 0;
    }
    if (refused.size > 0) throw this.toDenial(refused);
  }

  /**
   * Removes the dropped fields from the objects of which copies were checked, since an app may save
   * those. It throws if one is frozen. A repeat stays: it does no harm, and may be the object's id.
   */
  async dropFromOriginals(originals: readonly Data[]): Promise<void> {
    const listed = this.type.policy?.write;
    if (!listed) return;
    for (const original of originals) {
      for (const [name, value] of Object.entries(original)) {
        if (value === undefined || listed.has(name)) continue;
        if ((await this.isRepeated(name, value)) || Reflect.deleteProperty(original, name))
          continue;
        throw this.toDenial(new Map([[name, 'is not listed, and cannot be removed']]));
      }
    }
  }

  /**
   * Replaces a form's `'true'` and `'false'` with the booleans that `after` has taken them for.
   * An ORM may store any text as true, or as false.
   */
  replaceBooleanText(changes: readonly Data[]): void {
    if (this.listFieldsWithAfter().size === 0) return;
    for (const change of changes) {
      for (const [name, text] of Object.entries(change)) {
        if (text !== 'true' && text !== 'false') continue;
        const value = findColumn(this.type, name)?.read(text);
        if (typeof value === 'boolean') change[name] = value;
      }
    }
  }

  private listFieldsWithAfter(): ReadonlySet<string> {
    const { type } = this;
    let names = fieldsWithAfter.get(type);
    names ??= new Set(
      [...(type.policy?.write?.keys() ?? [])].filter((name) => this.rules.hasAfter(name)),
    );
    fieldsWithAfter.set(type, names);
    return names;
  }

  /** Removes or refuses each of some fields that may not be written, and tells whether it has removed any. */
  private async checkFields(
    changes: readonly Data[],
    { ignored = [], drops, setByApp }: CheckOptions,
    refused: Map<string, string>,
    isMeant: (name: string) => boolean,
  ): Promise<boolean> {
    const isJudged = (name: string): boolean =>
      isMeant(name) && !ignored.includes(name) && !setByApp?.has(name);
    const causes = await this.findCauses(changes, isJudged, ignored, setByApp !== undefined);
    let hasRemoved = false;
    for (const change of changes) {
      for (const [name, value] of Object.entries(change)) {
        // Once a field is refused the answer is a denial, which names each field once, and only so many.
        if (refused.size >= MAX_NAMED) return hasRemoved;
        if (value === undefined || !isJudged(name) || refused.has(name)) continue;
        const isListed = this.type.policy?.write?.has(name);
        const cause = isListed ? causes.get(change)?.get(name) : UNLISTED;
        if (cause === undefined) continue;
        const isRemovable = (!isListed && drops?.(name)) || (await this.isRepeated(name, value));
        if (isRemovable && Reflect.deleteProperty(change, name)) hasRemoved = true;
        else refused.set(name, cause);
      }
    }
    return hasRemoved;
  }

  /** Decides the listed fields, each for all changes at once. It gives, by change and field, why one is refused. */
  private async findCauses(
    changes: readonly Data[],
    isJudged: (name: string) => boolean,
    ignored: readonly string[],
    isPiped: boolean,
  ): Promise<Map<Data, Map<string, string>>> {
    const writes = new Map<string, (Write & { readonly holder: Data })[]>();
    for (const holder of changes) {
      const change = ignored.length > 0 ? omit(holder, ignored) : holder;
      for (const [name, value] of Object.entries(change)) {
        if (value === undefined || !this.type.policy?.write?.has(name) || !isJudged(name)) continue;
        const write = { holder, change, value };
        if (!writes.get(name)?.push(write)) writes.set(name, [write]);
      }
    }
    const causes = new Map<Data, Map<string, string>>();
    for (const [name, all] of writes) {
      const refused = await this.rules.findRefused(name, all, isPiped);
      for (const write of all) {
        const cause = refused.get(write);
        if (cause === undefined) continue;
        const known = causes.get(write.holder) ?? new Map<string, string>();
        causes.set(write.holder, known.set(name, cause));
      }
    }
    return causes;
  }

  private toDenial(refused: ReadonlyMap<string, string>): FieldForbiddenError {
    const fields = Array.from(refused.keys(), (name) => name.slice(0, MAX_NAME_LENGTH));
    const causes = [...refused.values()];
    const reasons = fields.map((name, at) => `'${name}' ${String(causes[at])}`).join('; ');
    const hint = causes.includes(UNLISTED) ? UNLISTED_HINT : '';
    return new FieldForbiddenError(
      `in fields.write of '${this.type.name}', ${reasons}${hint}`,
      fields,
    );
  }

  /**
   * Whether the value is the one that the caller is served. It is compared with the redacted object,
   * so nothing is learnt of a field that the caller may not read.
   */
  private async isRepeated(name: string, value: unknown): Promise<boolean> {
    const { subject, type, evaluation } = this;
    const isNeverServed =
      type.policy?.read?.has(name) === false && name !== 'can' && name !== 'writable';
    if (!subject.load || isNeverServed) return false;
    const objects = await subject.load();
    if (objects.length !== 1) return false;
    const served = await (this.served ??= this.redact(objects[0]));
    if (name === 'can' && !('can' in served))
      served.can = (await decideActions(evaluation, type, objects))[0];
    if (name === 'writable' && !('writable' in served))
      served.writable = await decideWritable(evaluation, type, objects[0] as object);
    return Object.hasOwn(served, name) && isSame(served[name], value);
  }

  private async redact(object: unknown): Promise<Data> {
    const redacted = await new Redaction(this.evaluation).redact(this.type, object);
    return { ...(toJson(redacted as object) as Data) };
  }
}

const fieldsWithAfter = new WeakMap<ResourceType, ReadonlySet<string>>();

function omit(change: Data, names: readonly string[]): Data {
  return Object.fromEntries(Object.entries(change).filter(([name]) => !names.includes(name)));
}

/** The objects of a body: itself, or those of its lists. */
export function changesIn(body: unknown, path: readonly string[] = []): Data[] {
  const found: Data[] = [];
  // The loop reaches what it adds. It does not recurse, since a caller chooses how deep its lists are.
  const queue: [unknown, number][] = [[body, 0]];
  for (const [value, depth] of queue) {
    const key = path[depth];
    if (Array.isArray(value)) for (const item of value) queue.push([item, depth]);
    // A pipe may read an object out of it, as Nest's ParseArrayPipe does.
    else if (typeof value === 'string' && value.includes('{'))
      throw new FieldForbiddenError('the changes are text, so their fields cannot be checked', []);
    else if (ArrayBuffer.isView(value) && value.byteLength > 0)
      throw new FieldForbiddenError(
        'the changes are bytes, so their fields cannot be checked. For a file, say @Changes(false)',
        [],
      );
    else if (isOpaque(value)) continue;
    else if (key === undefined) found.push(value as Data);
    else if (readField(value, key) !== undefined) queue.push([readField(value, key), depth + 1]);
    // A misspelt path would check nothing, and no one would notice.
    else if (!Object.values(value as Data).every(isOpaque))
      throw new FieldForbiddenError(
        `the body holds objects, and nothing at '${path.join('.')}'. Correct the at of @Changes()`,
        [],
      );
  }
  return found;
}
