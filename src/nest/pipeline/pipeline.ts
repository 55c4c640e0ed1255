import { Inject, Injectable } from '@nestjs/common';
import { concatMap, type Observable, type OperatorFunction } from 'rxjs';
import { DenialError } from '../../core/errors/denial.js';
import { unreadable } from '../../core/fields/answers.js';
import { redacts } from '../../core/fields/redact.js';
import { andThen, attempt, type MaybePromise } from '../../core/maybe-promise.js';
import { evaluateForRows } from '../../core/policies/decide.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import { CallList } from '../../core/policies/where.js';
import type { Evaluation } from '../../core/rules/context.js';
import type { CanRule, Rule } from '../../core/rules/rule.js';
import { toCondition } from '../../core/rules/verdict.js';
import { readField } from '../../core/values.js';
import { EarlyAnswers } from '../../transports/http/direct-writes.js';
import { sendsEvents } from '../plans/handler-io.js';
import type { Plan } from '../plans/plan.js';
import { isStream, mapAnswer } from './answer-streams.js';
import { redactAnswer, type Sent } from './answer.js';
import { AppAccess } from './app-access.js';
import { changesOf, checkBody } from './body.js';
import type { CallState } from './call-state.js';
import { Decisions } from './decisions.js';
import { DenialHandler } from './denial-handler.js';
import { EndpointInterceptors } from './interceptors.js';
import { findEvaluation } from './objects.js';

export const ENVELOPE = Symbol('nestjs-authz:envelope');

/** Puts a policy's checks of the list, the body and the answer into the calls of the endpoints that have them. */
@Injectable()
export class DataChecks {
  constructor(
    @Inject(AppAccess) private readonly app: AppAccess,
    @Inject(EndpointInterceptors) interceptors: EndpointInterceptors,
    @Inject(DenialHandler) private readonly denials: DenialHandler,
    @Inject(Decisions) private readonly decisions: Decisions,
    @Inject(EarlyAnswers) private readonly early: EarlyAnswers,
    @Inject(ENVELOPE) private readonly envelope: string | null,
  ) {
    const wanting = (wants: (plan: Plan) => boolean) => (plan: Plan | undefined) =>
      plan ? wants(plan) : app.resources.hasPolicies;
    interceptors.add({
      position: 'first',
      wants: wanting(
        (plan) => this.isCut(plan) || (plan.list !== undefined && plan.transport.type === 'http'),
      ),
      intercept: (state, next) => this.guardAnswers(state, () => next.handle()),
    });
    interceptors.add({
      position: 'last',
      // Only over HTTP does an interceptor parse the body. Elsewhere the guard checks it.
      wants: wanting((plan) => plan.transport.type === 'http' && this.isWritten(plan)),
      intercept: async (state, next) => {
        await this.denials.unless(state, () => this.checkChanges(state));
        return next.handle();
      },
    });
    interceptors.add({
      position: 'last',
      // Nest may run none for a GraphQL field, whose wrapper calls `listAnswer` itself.
      wants: wanting(
        ({ list, transport, entries }) =>
          list !== undefined &&
          (transport.type !== 'graphql' || entries[0]?.method === 'subscription'),
      ),
      intercept: (state, next) =>
        next.handle().pipe(mapEach((answer) => this.listAnswer(state, answer))),
    });
  }

  /** For the guard, once the rule has passed. */
  afterGuard(state: CallState): MaybePromise<void> {
    const { plan } = state;
    return andThen(plan.list && this.openList(state, plan.list), () =>
      plan.transport.type !== 'http' && this.isWritten(plan) ? this.checkChanges(state) : undefined,
    );
  }

  /** The handler's answer under `@CanList`, unless the handler has not used its `@Where()`. */
  listAnswer(state: CallState, answer: unknown): MaybePromise<unknown> {
    const check = (value: unknown): MaybePromise<unknown> =>
      this.answering(state, () => {
        if (state.list?.wasUsed || (Array.isArray(value) && value.length === 0)) return value;
        throw unfiltered();
      });
    return state.list?.wasUsed ? answer : mapAnswer(answer, check);
  }

  private isCut({ serves, transport }: Plan): boolean {
    if (!serves || transport.type === 'graphql') return false;
    return serves.actions === true || redacts(this.app.resources.findPolicy(serves.resource));
  }

  private isWritten({ changes }: Plan): boolean {
    return Boolean(changes && this.app.resources.findPolicy(changes.resource)?.write);
  }

  private openList(state: CallState, { resource, action }: CanRule): MaybePromise<void> {
    const rule: Rule = { kind: 'can', resource, action };
    return this.using(state, resource, (evaluation, type) =>
      andThen(evaluateForRows(rule, evaluation, type), (verdict) => {
        state.list = new CallList(rule, evaluation, type, toCondition(verdict));
      }),
    );
  }

  private checkChanges(state: CallState): MaybePromise<void> {
    const { changes } = state.plan;
    if (!changes) return;
    const found = changesOf(state.call, changes.at);
    if (found.length === 0) return;
    return this.using(state, changes.resource, (evaluation, type) =>
      checkBody(state, evaluation, type, found),
    );
  }

  /** Cuts what the handler returns, and lets nothing be written past the checks. */
  private guardAnswers(state: CallState, handle: () => Observable<unknown>): Observable<unknown> {
    const { plan } = state;
    const isHttp = plan.transport.type === 'http';
    // Nest itself writes the head of an event stream, before its first event.
    const inEvents = isHttp && sendsEvents(plan);
    const answers =
      isHttp && !inEvents
        ? this.early.hold(state, handle, (isData) => this.denialOfEarly(state, isData))
        : handle();
    const { serves } = plan;
    if (!serves || !this.isCut(plan)) return answers;
    const { envelope } = this;
    const cut = (value: unknown, sent: Sent): MaybePromise<unknown> =>
      this.answering(state, () =>
        this.using(state, serves.resource, (evaluation, type) =>
          redactAnswer(plan, evaluation, type, value, inEvents ? { as: 'event' } : sent),
        ),
      );
    return answers.pipe(
      mapEach((whole) => {
        // Nest takes a stream out of its envelope.
        const inner = envelope === null ? undefined : readField(whole, envelope);
        const answer = isHttp && isStream(inner) ? inner : whole;
        return mapAnswer(answer, (value) =>
          cut(value, value === answer ? { as: 'whole', envelope } : { as: 'part' }),
        );
      }),
    );
  }

  /** Text and files pass, as they pass the cut, but not from a list that was never filtered. */
  private denialOfEarly({ plan, list }: CallState, isData: boolean): DenialError | undefined {
    if (plan.list && !list?.wasUsed) return unfiltered();
    return isData && plan.serves && redacts(this.app.resources.findPolicy(plan.serves.resource))
      ? unreadable(
          'the handler or an interceptor writes it to the response. Return it, or say @Serves(false) and use AuthzService.redact()',
        )
      : undefined;
  }

  private using<Result>(
    state: CallState,
    resource: string,
    work: (evaluation: Evaluation, type: ResourceType) => MaybePromise<Result>,
  ): MaybePromise<Result> {
    return andThen(findEvaluation(state, this.app), (evaluation) =>
      andThen(evaluation.findType(resource), (type) => work(evaluation, type)),
    );
  }

  /** The handler has run, so a broker's message is its own to settle, and a denial is only an answer. */
  private answering(
    { plan, caller, call }: CallState,
    work: () => MaybePromise<unknown>,
  ): MaybePromise<unknown> {
    return attempt(work, (error) => {
      throw error instanceof DenialError
        ? this.decisions.deny({ endpoint: plan.name, caller, call }, error, plan.transport)
        : error;
    });
  }
}

function unfiltered(): DenialError {
  return new DenialError(
    'list_unfiltered',
    'the handler used none of where(), where.condition and where.filter()',
  );
}

/** In order, also where one value waits and the next does not. */
function mapEach(
  map: (value: unknown) => MaybePromise<unknown>,
): OperatorFunction<unknown, unknown> {
  return concatMap((value) => Promise.resolve(map(value)));
}
