// The parts of an OpenAPI document that are read or written, so that @nestjs/swagger is no dependency.

export interface Document {
  paths: object;
  components?: { securitySchemes?: object; schemas?: object };
}

export interface Operation {
  description?: string;
  security?: Record<string, string[]>[];
  responses?: Record<string, object>;
}

export interface PlacedOperation {
  readonly method: string;
  readonly path: string;
  readonly operation: Operation;
}

/** The fields of a path item that hold no operation. */
const OTHER_FIELD = /^(\$ref|summary|description|servers|parameters|x-.*)$/;

export function listOperations({ paths }: Document): PlacedOperation[] {
  return Object.entries(paths as Record<string, { additionalOperations?: object }>)
    .filter(([path]) => path.startsWith('/'))
    .flatMap(([path, { additionalOperations, ...item }]) =>
      Object.entries<Operation>({ ...item, ...additionalOperations })
        .filter(([field]) => !OTHER_FIELD.test(field))
        .map(([field, operation]) => ({ method: field.toUpperCase(), path, operation })),
    );
}

/** Adds a paragraph to a description, once. */
export function addWords(described: { description?: string }, words: string): void {
  const { description } = described;
  if (!description?.includes(words))
    described.description = description ? `${description}\n\n${words}` : words;
}
