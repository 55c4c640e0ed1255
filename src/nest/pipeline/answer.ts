// The checks of what a handler gives back: that a list was filtered, and which fields may leave.

import { Readable } from 'node:stream';
import { DenialError } from '../../core/errors/denial.js';
import { redactAt, unreadable } from '../../core/fields/answers.js';
import { Redaction, redacts } from '../../core/fields/redact.js';
import type { MaybePromise } from '../../core/maybe-promise.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { Evaluation } from '../../core/rules/context.js';
import { isRecord, readField } from '../../core/values.js';
import type { Redacted } from '../plans/stages.js';
import type { CallState } from './call-state.js';

/** How one value is sent. */
interface Sent {
  /** False for one value of a stream. */
  readonly isWhole: boolean;
  /** The key under which the app may have wrapped it. */
  readonly envelope: string | null;
}

/** Gives an answer under `@CanList` back if the handler has used its filter, or has nothing to show. */
export function requireFilterUsed({ list }: CallState, value: unknown): unknown {
  if (list?.wasUsed || (Array.isArray(value) && value.length === 0)) return value;
  throw unfiltered();
}

/**
 * The denial for a handler that writes to the response itself, if there is one. Text and files
 * pass, as they pass redaction, but not from a list that was never filtered.
 */
export function refuseDirectWrite(
  { plan, list }: CallState,
  policies: ResourceRegistry,
  isData: boolean,
): DenialError | undefined {
  if (plan.list && !list?.wasUsed) return unfiltered();
  if (!isData || !plan.serves || !redacts(policies.findPolicy(plan.serves.resource))) return;
  return unreadable(
    'the handler or an interceptor writes it to the response. Return it, or say @Serves(false) and use AuthzService.redact()',
  );
}

/** Takes a stream out of its envelope, as Nest does. Any other answer stays as it is. */
export function unwrapStream(answer: unknown, envelope: string | null): unknown {
  const inner = envelope === null ? undefined : readField(answer, envelope);
  return isStream(inner) ? inner : answer;
}

/** Finds the resource in what an endpoint sends, and leaves only the fields that the caller may read. */
export function redactAnswer(
  answer: unknown,
  { at, actions, io, isList }: Redacted,
  evaluation: Evaluation,
  type: ResourceType,
  sent: Sent,
): MaybePromise<unknown> {
  if (answer instanceof Readable) return answer;
  const event = io.readEvent?.(answer);
  const isBareList = isList && at === undefined && sent.isWhole;
  const shape = {
    wrapper: event === undefined ? findEnvelope(answer, type, sent) : 'data',
    at: at?.split('.') ?? [],
    isPage: (object: object) => isBareList && !mayBeOneRow(object, io, type),
  };
  evaluation.forgetObjects();
  return redactAt(event ?? answer, shape, (value) =>
    new Redaction(evaluation).redact(type, value, actions),
  );
}

function findEnvelope(answer: unknown, type: ResourceType, sent: Sent): string | undefined {
  if (!sent.isWhole || sent.envelope === null) return undefined;
  // A row that was not wrapped may have a field of the envelope's name.
  const isRow = readField(answer, type.source?.primaryKey ?? 'id') !== undefined;
  return isRow ? undefined : sent.envelope;
}

/** Whether an object that stands where a list should may be a row of a list that is sent one by one. */
function mayBeOneRow(object: object, { sends }: Redacted['io'], { policy }: ResourceType): boolean {
  if (sends === 'events') return true;
  if (sends === 'one answer') return false;
  // Here a value of a stream cannot be told from a whole answer, but for its fields.
  return [...(policy?.read?.keys() ?? [])].some((name) => name in object);
}

function unfiltered(): DenialError {
  return new DenialError(
    'list_unfiltered',
    'the handler used none of where(), where.condition and where.filter()',
  );
}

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
