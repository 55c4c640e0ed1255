import { Readable } from 'node:stream';
import type { MaybePromise } from '../../core/maybe-promise.js';
import { isRecord } from '../../core/values.js';

/** Applies `map` to an answer or, if it is a stream of objects, to each of its values. */
export function mapAnswer(
  answer: unknown,
  map: (value: unknown) => MaybePromise<unknown>,
): MaybePromise<unknown> {
  if (!isStream(answer)) return map(answer);
  const isByteStream = answer instanceof Readable && !answer.readableObjectMode;
  if (isByteStream) return map(answer);
  if (answer instanceof ReadableStream) {
    return answer.pipeThrough(
      new TransformStream({
        async transform(value, out) {
          out.enqueue(await map(value));
        },
      }),
    );
  }
  const values = (async function* () {
    for await (const value of answer) yield await map(value);
  })();
  return answer instanceof Readable ? Readable.from(values) : values;
}

/** Whether a value gives its items one by one, as a stream or a generator does. A list or a set does not. */
export function isStream(value: unknown): value is AsyncIterable<unknown> | Iterable<unknown> {
  if (!isRecord(value)) return false;
  return Symbol.asyncIterator in value || (Symbol.iterator in value && 'next' in value);
}
