import { Readable } from 'node:stream';
import { redactAt } from '../../core/fields/answers.js';
import { Redaction } from '../../core/fields/redact.js';
import type { MaybePromise } from '../../core/maybe-promise.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { Evaluation } from '../../core/rules/context.js';
import { isRecord, readField } from '../../core/values.js';
import type { Plan } from '../plans/plan.js';

/** How a value is sent. `part` is one value of a stream, and `event` a server-sent event. */
export type Sent =
  { readonly as: 'part' | 'event' } | { readonly as: 'whole'; readonly envelope: string | null };

/** Of a server-sent event, beside its `data`. */
const EVENT_KEYS = ['type', 'id', 'retry', 'comment'];

/** Finds the resource in what an endpoint sends, and cuts it to the caller's fields. */
export function redactAnswer(
  { serves, list, transport }: Plan,
  evaluation: Evaluation,
  type: ResourceType,
  answer: unknown,
  sent: Sent,
): MaybePromise<unknown> {
  if (!serves || answer instanceof Readable) return answer;
  const isHttp = transport.type === 'http';
  let wrapper: string | undefined;
  if (sent.as === 'event') [answer, wrapper] = [plainEvent(answer), 'data'];
  else if (transport.type === 'ws' && isSocketEvent(answer))
    [answer, wrapper] = [{ event: answer.event, data: answer.data }, 'data'];
  else if (isHttp && sent.as === 'whole' && sent.envelope !== null) {
    // A row that was not wrapped may have a field of the envelope's name.
    if (readField(answer, type.source?.primaryKey ?? 'id') === undefined) wrapper = sent.envelope;
  }
  // Off HTTP, a value of a stream cannot be told from a whole answer, but for its fields.
  const mayBeRow = (object: object): boolean =>
    sent.as !== 'whole' ||
    (!isHttp && [...(type.policy?.read?.keys() ?? [])].some((name) => name in object));
  evaluation.forgetObjects();
  return redactAt(
    answer,
    {
      wrapper,
      at: serves.at?.split('.') ?? [],
      isPage: (object) => list !== undefined && serves.at === undefined && !mayBeRow(object),
    },
    (value) => new Redaction(evaluation).redact(type, value, serves.actions),
  );
}

/** A `MessageEvent` has its fields as getters, and an event need have no data. */
function plainEvent(event: unknown): unknown {
  if (!isRecord(event)) return event;
  const { type, id, retry, comment, data } = event;
  return 'data' in event || Object.keys(event).every((key) => EVENT_KEYS.includes(key))
    ? { type, id, retry, comment, data }
    : event;
}

/** A gateway's `WsResponse`. */
function isSocketEvent(answer: unknown): answer is { event: string; data?: unknown } {
  return (
    isRecord(answer) &&
    typeof answer.event === 'string' &&
    Object.keys(answer).every((key) => key === 'event' || key === 'data')
  );
}
