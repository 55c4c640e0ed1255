// The checks of what a handler gives back: that a list was filtered, that each row is proved, which
// fields may leave, and that no row leaves where nobody declared one.

import { Logger } from '@nestjs/common';
import { Readable } from 'node:stream';
import { DenialError } from '../../core/errors/denial.js';
import { askWritable } from '../../core/fields/allowed-fields.js';
import { type AnswerShape, redactAt, unreadable, visitBeside } from '../../core/fields/answers.js';
import { LostFields } from '../../core/fields/lost-fields.js';
import { findObjects } from '../../core/fields/originals.js';
import { AnswerProof, CheckedRows, raiseOnAnswer } from '../../core/fields/proof.js';
import { Redaction } from '../../core/fields/redact.js';
import type { RowSearch } from '../../core/fields/undeclared-rows.js';
import {
  findOwnPath,
  findRowLists,
  findWrappingField,
  isEnvelope,
} from '../../core/fields/wrappers.js';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { Evaluation } from '../../core/rules/context.js';
import { isRecord, oneLine, readField } from '../../core/values.js';
import { logsDebug } from '../internals/log-level.js';
import type { Plan } from '../plans/plan.js';
import type { Served } from '../plans/stages.js';
import type { Written } from '../transport.js';
import type { CallState } from './call-state.js';
import { type AppAccess, withType } from './objects.js';

/** One value that an endpoint sends. */
export interface Sent {
  readonly value: unknown;
  /** What the handler gave, if an interceptor has replaced it. */
  readonly returned: unknown;
  /** False for one value of a stream. */
  readonly isWhole: boolean;
  /** The key under which the app may have wrapped it. */
  readonly envelope: string | null;
}

/** Gives an answer under `@CanList` back if the handler has used its filter, or has nothing to show. */
export function requireFilterUsed({ plan, list }: CallState, value: unknown): unknown {
  if (plan.io?.isQuestion?.(value)) return value;
  if (list?.wasUsed || (Array.isArray(value) && value.length === 0)) return value;
  throw unfiltered();
}

function unfiltered(): DenialError {
  return new DenialError(
    'list_unfiltered',
    'the handler used none of where(), where.condition and where.filter()',
  );
}

/** Notes the objects that the guard has checked, before the handler can change them. */
export function noteCheckedRows(
  state: CallState,
  app: AppAccess,
  served: Served,
): MaybePromise<void> {
  const objects = served.checked.flatMap(({ index }) => state.resources[index] ?? []);
  if (objects.length === 0) return;
  return withType(state, app, served.resource, (_evaluation, type) => {
    state.checked = new CheckedRows(objects, type, served.id);
  });
}

/** Proves the rows in what an endpoint sends, and leaves only the fields that the caller may read. */
export function checkAnswer(state: CallState, app: AppAccess, sent: Sent): MaybePromise<unknown> {
  const { served } = state.plan.stages;
  return andThen(startSearch(state, app), (search) => {
    if (!served || served.io.isQuestion?.(sent.value)) {
      search?.inAnswer([sent.returned, sent.value]);
      return sent.value;
    }
    return withType(state, app, served.resource, (evaluation, type) => {
      evaluation.forgetObjects();
      const proof = startProof(state, app, evaluation, type);
      const { value, shape } = locateResource(sent, served, type, proof);
      const { returned } = sent;
      const ownPath = returned ? findOwnPath(returned, value, shape.path) : [];
      if (search) {
        searchBeside(search, value, shape.path);
        searchBeside(search, returned, ownPath);
      }
      const originals = returned ? findObjects(returned, ownPath) : undefined;
      const lost = served.hasFieldList && logsDebug() ? findLostFields(state.plan) : undefined;
      const redaction = new Redaction(evaluation, { proof, search, lost });
      const redacting = redactAt(value, shape, (parts) => {
        const { actions, writable } = served;
        if (!writable) return redaction.redactAnswer(type, parts, { actions }, originals);
        return andThen(askWritable(evaluation, type), (writes) =>
          redaction.redactAnswer(type, parts, { actions, writes }, originals),
        );
      });
      return andThen(redacting, (result) =>
        result === value && !served.isRedacted ? sent.value : result,
      );
    });
  });
}

const lostByPlan = new WeakMap<Plan, LostFields>();

function findLostFields(plan: Plan): LostFields {
  const known = lostByPlan.get(plan);
  if (known) return known;
  const lost = new LostFields((losses) => {
    new Logger('Authz').debug(oneLine(`${plan.name} left fields out (logged once): ${losses}`));
  });
  lostByPlan.set(plan, lost);
  return lost;
}

/** Begins to look for undeclared rows, where the endpoint's stages ask for that. */
export function startSearch(
  { plan, call }: CallState,
  app: AppAccess,
): MaybePromise<RowSearch | undefined> {
  return plan.stages.findsRows ? app.undeclaredRows?.startSearch(plan.name, call) : undefined;
}

/** @param leavesOut See `AnswerProof`. */
export function startProof(
  { plan, checked, list }: CallState,
  app: AppAccess,
  evaluation: Evaluation,
  type: ResourceType,
  leavesOut = false,
): AnswerProof {
  const served = plan.stages.served as Served;
  evaluation.mayHaveWritten = mayWrite(plan, served);
  const ownList = plan.list?.resource === served.resource ? list : undefined;
  // A list that takes changes may have moved its rows to another parent.
  const mayMove = plan.stages.changes !== undefined && plan.list?.action !== 'read';
  const hasParents = ownList !== undefined && ownList.children.kind !== 'all' && !mayMove;
  const facts = { checked, list: ownList, children: hasParents ? ownList.children : undefined };
  return new AnswerProof(served.proof, facts, evaluation, type, app.findings, leavesOut);
}

const READING_METHODS = ['GET', 'HEAD', 'query', 'subscription'];
const WRITING_METHODS = ['POST', 'PUT', 'PATCH', 'DELETE', 'ALL', 'mutation'];

/** Where the endpoint's method does not tell, an action other than `read` is taken for a write. */
function mayWrite({ entries }: CallState['plan'], { proof }: Served): boolean {
  let isRead = false;
  for (const { method } of entries) {
    if (WRITING_METHODS.includes(method)) return true;
    isRead ||= READING_METHODS.includes(method);
  }
  return !isRead && proof.actions.some((action) => action !== 'read');
}

function searchBeside(search: RowSearch, value: unknown, path: readonly string[]): void {
  visitBeside(value, path, (one, key) => {
    search.beside(one, key);
  });
}

/** Finds where the resource is in one value, and says what becomes of anything else in its place. */
function locateResource(
  sent: Sent,
  served: Served,
  type: ResourceType,
  proof: AnswerProof,
): { value: unknown; shape: AnswerShape } {
  const { resource, at, io, isList, isRedacted } = served;
  const event = io.readEvent?.(sent.value);
  const wrapper = event === undefined ? findEnvelope(sent, type) : 'data';
  const isBareList = isList && at === undefined && sent.isWhole;
  const isProved = (object: unknown): boolean => proof.isProved(object);
  const shape: AnswerShape = {
    path: [...(wrapper === undefined ? [] : [wrapper]), ...(at?.split('.') ?? [])],
    findWrapperProblem(object) {
      if (isBareList && !mayBeOneRow(object, served, type))
        return `it is an object, and no list. Say where the list is with @Serves(resource, { at: 'items' }), or use @Serves(false)`;
      const field = at === undefined ? findWrappingField(object, type, isProved) : undefined;
      return (
        field &&
        `it only wraps the ${resource}, under '${field}'. Say so with the envelope option or the at of @Serves()`
      );
    },
    findRowLists: (page) => findRowLists(page, type),
    onUnreadable(why) {
      if (isRedacted) throw unreadable(why);
      proof.unproved(`its answer cannot be proved: ${why}.`);
    },
    onOpaque(value) {
      if (isList && mayHoldRows(value)) proof.unproved(TEXT_UNDER_LIST);
    },
  };
  return { value: event ?? sent.value, shape };
}

function findEnvelope(sent: Sent, type: ResourceType): string | undefined {
  const { value, envelope, returned } = sent;
  if (!sent.isWhole || envelope === null) return undefined;
  return isEnvelope(value, envelope, type, returned) ? envelope : undefined;
}

/** Whether an object that stands where a list should may be a row of a list that is sent one by one. */
function mayBeOneRow(
  object: object,
  { io, isRedacted }: Served,
  { policy }: ResourceType,
): boolean {
  const { sends } = io;
  if (sends === 'events') return true;
  if (sends === 'one answer') return false;
  // Here a value of a stream cannot be told from a whole answer, but for its fields.
  return !isRedacted || [...(policy?.read?.keys() ?? [])].some((name) => name in object);
}

const TEXT_UNDER_LIST =
  'it answers with text or a file under @CanList, in which no row can be proved or redacted. ' +
  'Make it from what AuthzService.redact() gives, and say @Serves(false).';

/** Whether a value is a file, or a text of more than one word. A count or a heartbeat is neither. */
function mayHoldRows(value: unknown): boolean {
  return typeof value === 'string' ? /[^\w.-]/.test(value) : isRecord(value);
}

/**
 * Throws the denial for a handler that writes to the response itself, if there is one. Text and
 * files pass, as they pass redaction, but not from a list.
 */
export function checkDirectWrite(state: CallState, app: AppAccess, written: Written): void {
  const { plan, list } = state;
  const { served } = plan.stages;
  if (plan.list && !list?.wasUsed) throw unfiltered();
  if (!served || written === 'nothing') return;
  if (written === 'text') {
    if (served.isList) raiseUnproved(state, app, TEXT_UNDER_LIST);
    return;
  }
  const why =
    'the handler or an interceptor writes it to the response. Return it, or say @Serves(false) and use AuthzService.redact()';
  if (served.hasFieldList) throw unreadable(why);
  raiseUnproved(state, app, `its answer cannot be proved: ${why}.`);
}

/** Raises the finding for an endpoint whose answer never comes to us. */
export function reportUnseenAnswer(state: CallState, app: AppAccess): void {
  const why = state.plan.io?.answerObstacle ?? 'is called without interceptors';
  raiseUnproved(
    state,
    app,
    `it ${why}, so its answer cannot be proved. Say @Serves(false), and use AuthzService.filter() on what it sends.`,
  );
}

function raiseUnproved({ plan }: CallState, { findings }: AppAccess, message: string): void {
  raiseOnAnswer(findings, { code: 'answer_unproved', place: plan.name, message });
}

/** Takes a stream out of its envelope, as Nest does. Any other answer stays as it is. */
export function unwrapStream(answer: unknown, envelope: string | null): unknown {
  const inner = envelope === null ? undefined : readField(answer, envelope);
  return isStream(inner) ? inner : answer;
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
  // The stream of a package such as `readable-stream` is no `Readable`, and is piped all the same.
  return 'pipe' in answer ? Readable.from(values) : values;
}

/** Whether a value gives its items one by one, as a stream or a generator does. A list or a set does not. */
export function isStream(value: unknown): value is AsyncIterable<unknown> | Iterable<unknown> {
  if (!isRecord(value)) return false;
  return Symbol.asyncIterator in value || (Symbol.iterator in value && 'next' in value);
}
