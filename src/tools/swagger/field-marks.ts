import { isRecord } from '../../core/values.js';
import { type ReportedEndpoint, ruleInWords } from '../report/endpoints.js';
import { codeSpan } from '../report/escape.js';
import type { ReportSource } from '../report/source.js';
import { addWords, type Document, type Operation } from './document.js';

interface Schema {
  readonly $ref?: string;
  readonly items?: Schema;
  readonly allOf?: readonly Schema[];
  readonly anyOf?: readonly Schema[];
  readonly oneOf?: readonly Schema[];
  readonly properties?: Record<string, Schema>;
  required?: string[];
  description?: string;
  'x-access'?: string;
}

/** Marks the fields of an answer that a caller may not get, in the schemas that describe it. */
export class FieldMarks {
  /** A schema is shared by operations, and may hold itself. */
  private readonly marked = new Map<Schema, Set<string>>();

  constructor(
    private readonly source: ReportSource,
    private readonly document: Document,
  ) {}

  mark({ responses = {} }: Operation, { serves }: ReportedEndpoint): void {
    if (!serves) return;
    const { envelope } = this.source.options;
    for (const [status, response] of Object.entries(responses)) {
      if (!/^(2|default)/.test(status)) continue;
      const { content = {} } = response as { content?: Record<string, { schema?: Schema }> };
      let schemas = Object.values(content).flatMap(({ schema }) => this.objectsIn(schema));
      // Most documents leave the envelope out.
      const inEnvelope = envelope === undefined ? [] : this.at(schemas, envelope);
      if (inEnvelope.length > 0) schemas = inEnvelope;
      for (const key of serves.at?.split('.') ?? []) schemas = this.at(schemas, key);
      const added = [...(serves.actions ? ['can'] : []), ...(serves.writable ? ['writable'] : [])];
      this.markAs(serves.resource, schemas, added);
    }
  }

  /** @param added The fields that the library puts in. */
  private markAs(resource: string, schemas: readonly Schema[], added: readonly string[]): void {
    const { read, nested } = this.source.resources.findPolicy(resource) ?? {};
    if (!nested) return;
    for (const schema of schemas) {
      const done = this.marked.get(schema) ?? new Set<string>();
      if (done.has(resource)) continue;
      this.marked.set(schema, done.add(resource));
      const { properties = {} } = schema;
      for (const [name, property] of Object.entries(properties)) {
        const rule = read ? read.get(name) : true;
        const inner = rule && nested.get(name);
        if (inner) this.markAs(inner, this.objectsIn(property), []);
        if (rule === true || (!rule && added.includes(name))) continue;
        properties[name] = withMark(property, rule && ruleInWords(this.source, rule));
        // `allOf` may require in one part what another describes.
        for (const part of schemas)
          if (part === schema || !part.properties) makeOptional(part, name);
      }
    }
  }

  private at(schemas: readonly Schema[], key: string): Schema[] {
    return schemas.flatMap(({ properties }) => this.objectsIn(properties?.[key]));
  }

  /** The schemas that describe an object, or each object of a list, behind references and combinations. */
  private objectsIn(start: Schema | undefined): Schema[] {
    const all = new Set([start]);
    for (const schema of all) {
      const {
        $ref,
        items,
        allOf = [],
        anyOf = [],
        oneOf = [],
      } = isRecord(schema) ? (schema as Schema) : {};
      const name = $ref?.match(/^#\/components\/schemas\/(.*)/)?.[1];
      const schemas = this.document.components?.schemas as Record<string, Schema> | undefined;
      for (const next of [name && schemas?.[name], items, ...allOf, ...anyOf, ...oneOf])
        if (next) all.add(next);
    }
    return [...all].filter((schema): schema is Schema =>
      Boolean(schema?.properties ?? schema?.required),
    );
  }
}

function withMark(property: Schema, rule: string | undefined): Schema {
  // In OpenAPI 3.0, nothing may stand beside a reference.
  const { $ref, ...rest } = property;
  const marked: Schema = {
    ...($ref && { allOf: [{ $ref }] }),
    ...rest,
    'x-access': rule ?? 'never',
  };
  addWords(marked, rule ? `**Served only for:** ${codeSpan(rule)}` : '**Never served.**');
  return marked;
}

/** OpenAPI 3.0 allows no empty `required`. */
function makeOptional(schema: Schema, name: string): void {
  const required = schema.required?.filter((one) => one !== name);
  if (required?.length) schema.required = required;
  else delete schema.required;
}
