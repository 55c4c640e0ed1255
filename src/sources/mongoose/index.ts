import type { Source } from '../../core/policies/source.js';
import type { Condition } from '../../core/rules/condition.js';
import { fail } from '../refuse.js';
import type { SourceOptions } from '../table-source.js';
import { Writer } from './filter.js';
import { isModel, type Model } from './schema.js';
import { ADAPTER } from './searches.js';
import { makeSource, resolvedBySource } from './source.js';

export type { SourceOptions };

/** The hydrated documents of a Mongoose model. */
type DocumentOf<From> = unknown extends From
  ? Record<string, unknown>
  : From extends { hydrate(...given: never[]): infer Document }
    ? Document
    : Record<string, unknown>;

/**
 * The filter of a Mongoose query, or of an aggregation's `$match`, for the documents that a
 * condition allows. It throws for a field that it cannot compare exactly as the rule does.
 *
 * @param filter A filter of your own that must hold too. Do not spread the two into one object.
 * @example
 * const allowed = toMongoose(await authz.where(principal, canRead), this.posts, { topic });
 * await this.posts.find(allowed).limit(20);
 */
export function toMongoose(
  condition: Condition,
  model: { readonly schema: object },
  filter?: object,
): { $and: Record<string, never>[] } {
  const adapter = 'toMongoose';
  const writer = new Writer(adapter, requireModel(adapter, model), resolvedBySource.has(condition));
  return writer.toFilter(writer.write(condition), filter) as { $and: Record<string, never>[] };
}

/**
 * The source of a policy whose objects are the documents of a Mongoose model.
 *
 * @param model Or a function, which is called for each query and so can give the model of another connection.
 * @example
 * source() { return mongooseSource(this.posts); }
 */
export function mongooseSource<From extends { readonly schema: object }>(
  model: From | (() => From),
  options: SourceOptions<DocumentOf<From>> & {
    /** Gives the session of the current transaction, if there is one. It is called for each query. */
    readonly session?: () => object | null | undefined;
  } = {},
): Source<DocumentOf<From>, { $and: Record<string, never>[] }, object> {
  // A model is a function too.
  const give = typeof model === 'function' && !('schema' in model) ? model : () => model;
  const source = makeSource(() => requireModel(ADAPTER, give()), options);
  return source as Source<DocumentOf<From>, { $and: Record<string, never>[] }, object>;
}

function requireModel(adapter: string, model: unknown): Model {
  return isModel(model) ? model : fail(adapter, 'expected a Mongoose model with an _id.');
}
