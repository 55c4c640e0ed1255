import { redacts } from '../../core/fields/redact.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { ResourceLocation } from '../decorators/data.js';
import type { Endpoint, HandlerIo } from '../transport.js';
import type { PlanData } from './plan-data.js';

/** Which stages of the pipeline an endpoint uses. A call pays for no other. */
export interface Stages {
  /** False under `@Public()` and `@BypassAuth()`: no credential is read. */
  readonly signsIn: boolean;
  /** The part of the body that is checked against `fields.write`. */
  readonly changes: Changes | undefined;
  /** An answer is refused unless the handler has used its `@Where()`. */
  readonly checksList: boolean;
  /** What the handler writes to the response itself is checked first. */
  readonly holdsResponse: boolean;
  /** The part of the answer that is redacted by `fields.read`. */
  readonly redacted: Redacted | undefined;
  /** The endpoint is declared as a stream, which ends with its credential. */
  readonly watchesStream: boolean;
  /** Which of our two interceptors these stages need, and whether that is any. */
  readonly needsOuter: boolean;
  readonly needsInner: boolean;
  readonly isIntercepted: boolean;
  /** A stage after the guards may yet refuse the call, so its event waits for the answer. That of a stream does not. */
  readonly mayRefuseLater: boolean;
}

export interface Changes extends ResourceLocation {
  readonly io: HandlerIo;
}

export interface Redacted extends ResourceLocation {
  readonly io: HandlerIo;
  /** Whether the endpoint has `@CanList`. */
  readonly isList: boolean;
}

export function chooseStages(
  { entries }: Endpoint,
  { list, serves, changes: body, io }: PlanData,
  signsIn: boolean,
  policies: ResourceRegistry,
): Stages {
  const isList = list !== undefined;
  const isWritten = body && policies.findPolicy(body.resource)?.write !== undefined;
  const changes = io && isWritten ? { ...body, io } : undefined;

  const isRedacted =
    serves && (serves.actions === true || redacts(policies.findPolicy(serves.resource)));
  const redacted = io && isRedacted && !io.redactsByType ? { ...serves, io, isList } : undefined;

  const checksList = isList && !io?.checksListItself;
  const holdsResponse = io?.sends === 'one answer' && (isList || redacted !== undefined);
  const watchesStream = signsIn && entries[0]?.streams === true;

  const needsInner = checksList || changes?.io.parsesBodyLate === true;
  // The outer one also ends the call, which an interceptor of the app may answer before the inner one runs.
  const needsOuter = needsInner || holdsResponse || redacted !== undefined || watchesStream;
  const isStream = watchesStream || io?.sends === 'events';
  return {
    signsIn,
    changes,
    checksList,
    holdsResponse,
    redacted,
    watchesStream,
    needsOuter,
    needsInner,
    isIntercepted: needsOuter,
    mayRefuseLater: !isStream && (needsOuter || isList),
  };
}
