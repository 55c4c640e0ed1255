// `Source.loadFor` for Mongoose: loads the fields and the referenced documents that a condition reads.
import { ALL, type Condition } from '../../core/rules/condition.js';
import { isRecord, readField, toText } from '../../core/values.js';
import { follow, type Ground, type PathTest, type Row, survey } from '../follow.js';
import type { RelatedRows } from '../related-rows.js';
import { tryReference } from './fields.js';
import { findCounted, type IdField, type Reference } from './references.js';
import { findMember, type Model, type Place, findTop } from './schema.js';
import { readIds, Searches } from './searches.js';

interface Link extends Reference {
  readonly name: string;
}

/** One load of the data of one document. */
export class DocumentData implements Ground<Place, Link> {
  private readonly places = new Map<string, Place>();
  private readonly links = new Map<string, Link>();
  /** The fields that are read, by their place. */
  private readonly wanted = new Map<Place, Set<string>>();
  /** The references of which the condition also reads the id, or whether they are set. */
  private readonly comparedById = new Set<string>();
  /** A document that several paths lead to is one object. */
  private readonly documents = new Map<string, Row>();
  /** Each object as it was, before related documents took the place of their ids. */
  private readonly withIds = new Map<Row, Row>();

  /** @param queryOptions Hold the session, if there is one. */
  constructor(
    private readonly related: RelatedRows,
    private readonly queryOptions: object,
  ) {}

  async loadFor(
    key: IdField,
    id: string | undefined,
    given: object,
    condition: Condition,
  ): Promise<Row> {
    const root = this.share(findTop(key.model));
    survey(this, root, condition);
    const [stored] = id === undefined ? [] : await this.find(key, [id], ALL);
    // The object may differ from its stored document, so no other path shares it.
    const row = this.overlay(root, stored ?? {}, given);
    if (!stored) delete row._id;
    await follow(this, root, row, condition);
    return row;
  }

  /** It also notes the fields that a document needs. */
  readonly enter = (
    place: Place,
    name: string,
    last?: PathTest,
  ): { place: Place; link?: Link } | undefined => {
    const member = findMember(place, name);
    this.want(place, [name]);
    if (member?.kind === 'object') return { place: this.share(member.place) };
    const reference = tryReference(place, name);
    if (!reference) return undefined;

    const key = `${namePlace(place)}${name}`;
    const looksInside = !last || (last.kind === 'some' && last.condition.kind !== 'all');
    if (!looksInside) this.comparedById.add(key);
    if (last?.kind === 'id') return undefined;
    const link = this.links.get(key) ?? { ...reference, name };
    this.links.set(key, link);
    const target = this.share(findTop(reference.foreign.model));
    this.want(place, reference.local.path.split('.'));
    this.want(target, reference.foreign.path.split('.'));
    return { place: target, link };
  };

  async load(link: Link, all: readonly Row[]): Promise<void> {
    const { name, local, foreign } = link;
    const localPath = local.path.split('.');
    for (const holder of all)
      if (!this.withIds.has(holder)) this.withIds.set(holder, { ...holder });
    const holders = all.filter(
      (one) => readField(this.withIds.get(one), localPath[0] ?? '') !== undefined,
    );
    const ids = holders.map((holder) => readIds(foreign, this.withIds.get(holder), localPath));

    const found = new Map<string, Row[]>();
    const counted = findCounted(foreign.model, this.related);
    for (const document of await this.find(foreign, ids.flat(), counted)) {
      const keys = readIds(foreign, document, foreign.path.split('.'));
      const row = this.shareDocument(foreign.model, document);
      for (const id of keys) if (!found.get(id)?.push(row)) found.set(id, [row]);
    }

    const isComparedById = [...this.comparedById].some((key) => this.links.get(key) === link);
    for (const [index, holder] of holders.entries()) {
      const own = ids[index] ?? [];
      const rows: unknown[] = own.flatMap((id) => found.get(id) ?? []);
      // An id with no document counts for one test and not for another, so it is left unknown.
      if (isComparedById && link.holdsKey && own.some((id) => !found.has(id))) rows.push(undefined);
      holder[name] = link.isList ? rows : rows.length > 0 ? rows[0] : null;
    }
  }

  private async find(field: IdField, ids: readonly string[], within: Condition): Promise<Row[]> {
    const top = this.share(findTop(field.model));
    const names = [...(this.wanted.get(top) ?? [])].filter(
      (name) => findMember(top, name)?.kind !== 'virtual',
    );
    const projection = Object.fromEntries(['_id', ...names].map((name) => [name, 1]));
    const searches = new Searches(this.related, this.queryOptions);
    const search = searches.planAmong(field, within, false, ids);
    const documents: Row[][] = [];
    for (const filter of searches.listFilters(search)) {
      const options = { ...this.queryOptions, lean: true };
      documents.push((await field.model.find(filter, projection, options)) as Row[]);
    }
    for (const document of documents.flat()) this.fillAbsent(top, document);
    return documents.flat();
  }

  /** A field that is absent from a stored document is null, unless the app sees a default for it. */
  private fillAbsent(place: Place, object: Row): void {
    for (const name of this.wanted.get(place) ?? []) {
      const member = findMember(place, name);
      if (member?.kind === 'virtual' && name === 'id') object.id = object._id;
      if (!member || member.kind === 'virtual') continue;
      if (object[name] === undefined && !member.hasDefault)
        object[name] = member.isList ? [] : null;
      if (member.kind !== 'object') continue;
      for (const inner of [object[name]].flat().filter(isRecord))
        this.fillAbsent(this.share(member.place), inner);
    }
  }

  /** Lays what the app's object holds over what is stored. A reference is given as `{ _id }`. */
  private overlay(place: Place, stored: Row, given: object): Row {
    const row = { ...stored };
    for (const [name, value] of Object.entries(given) as [string, unknown][]) {
      const member = findMember(place, name);
      const before = stored[name];
      if (member?.kind === 'object' && isRecord(value))
        row[name] = this.overlay(member.place, isRecord(before) ? before : {}, value);
      else if (member?.kind === 'value' && member.isReference)
        row[name] = value && readField(value, '_id');
      else if (member && member.kind !== 'virtual') row[name] = value;
    }
    return row;
  }

  private shareDocument(model: Model, document: Row): Row {
    const id = toText(document._id);
    if (id === undefined) return document;
    const key = `${model.modelName} ${id}`;
    // In place of its id, a document must still compare as that id.
    const row =
      this.documents.get(key) ??
      Object.defineProperty(document, 'toHexString', { value: () => id });
    this.documents.set(key, row);
    return row;
  }

  /** Gives one object for each place. */
  private share(place: Place): Place {
    const known = this.places.get(namePlace(place)) ?? place;
    this.places.set(namePlace(place), known);
    return known;
  }

  private want(start: Place, path: readonly string[]): void {
    const [name, ...rest] = path;
    if (name === undefined) return;
    this.wanted.set(start, (this.wanted.get(start) ?? new Set<string>()).add(name));
    const member = findMember(start, name);
    if (member?.kind === 'object') this.want(this.share(member.place), rest);
  }
}

function namePlace({ model, inDocument }: Place): string {
  return `${model.modelName} ${inDocument}`;
}
