import { json } from 'node:stream/consumers';
import { DenialError } from '../../core/errors/denial.js';
import type { PrincipalState } from '../../core/principal/principal.js';
import { readField } from '../../core/values.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import type { DenialHandler } from '../../nest/pipeline/decisions.js';
import { isUnguarded, needsCaller, type Plan } from '../../nest/plans/plan.js';
import type { HttpRequest } from '../http/http.transport.js';
import { mountTransport } from '../mounts/mount.transport.js';
import { AccessPreview, type AppParts } from './access-preview.js';
import type { Capabilities } from './capabilities.js';

/**
 * Answers with a 401 or a 403 before the server reads the message. Only on those does a client sign
 * in, or ask for more scopes, and a guard's denial would reach it inside a 200.
 */
export class HttpGate {
  /** Who has signed in with a request. */
  readonly callers = new WeakMap<HttpRequest, PrincipalState>();

  constructor(
    private readonly capabilities: Capabilities,
    private readonly app: AppParts,
    private readonly denials: DenialHandler,
  ) {}

  async check(request: HttpRequest, response: object): Promise<void> {
    const { all } = this.capabilities;
    const guarded = all.filter((plan) => !isUnguarded(plan));
    const [first] = guarded;
    if (!first) return;
    const answering = async (
      plan: Plan,
      work: (state: CallState) => Promise<void>,
    ): Promise<void> => {
      const context = new ExecutionContextHost([request, response], plan.type);
      context.setType('http');
      await this.denials.unless(
        CallState.of({ ...plan, transport: mountTransport }, context),
        work,
      );
    };
    const isCallerNeeded = all.every(needsCaller);
    const server = { ...first, name: 'The MCP server', rule: undefined };
    const signIn = (): Promise<void> =>
      answering(server, () => this.signInToAny(guarded, request, isCallerNeeded));

    // Where nothing is public, no body is read for a stranger.
    if (isCallerNeeded) await signIn();
    const message = await readBody(request);
    const { plan, payload } =
      (await this.capabilities.findTarget(
        readField(message, 'method'),
        readField(message, 'params'),
      )) ?? {};
    if (!plan) await signIn();
    else if (!isUnguarded(plan)) {
      this.callers.delete(request);
      const preview = new AccessPreview(this.app, request, payload);
      await answering(plan, async (state) => {
        await signInTo(plan, preview, state);
        if (state.identified) this.callers.set(request, state.identified);
      });
    }
  }

  /** Passes if the credential is good for any of the plans, or if there is none and none is needed. */
  private async signInToAny(
    plans: Plan[],
    request: HttpRequest,
    isCallerNeeded: boolean,
  ): Promise<void> {
    const preview = new AccessPreview(this.app, request);
    let refusal: DenialError | undefined;
    for (const plan of plans) {
      try {
        const caller = await preview.callerAt(plan);
        if (!caller) continue;
        this.callers.set(request, caller);
        return;
      } catch (error) {
        if (!(error instanceof DenialError)) throw error;
        if (!refusal || error.status >= 500) refusal = error;
      }
    }
    if (refusal) throw refusal;
    if (isCallerNeeded) throw credentialsMissing();
  }
}

/** Throws the 401 or 403 on which a client would sign in, or ask for more scopes. Other denials are left to the guards. */
async function signInTo(plan: Plan, preview: AccessPreview, state: CallState): Promise<void> {
  const caller = await preview.callerAt(plan);
  state.identified = caller;
  if (!caller && !(await preview.couldCall(plan))) throw credentialsMissing();
  if (caller && (await preview.lacksScopes(plan, caller)))
    throw new DenialError('insufficient_scope', 'the token lacks a scope that the rule needs');
}

function credentialsMissing(): DenialError {
  return new DenialError('credentials_missing', 'no credential was sent');
}

/** Parses the body if no one has. On Express the route may lie before the body parser. The server takes a body that it finds. */
async function readBody(request: HttpRequest): Promise<unknown> {
  if (request.method !== 'POST' || request.body !== undefined || 'raw' in request)
    return request.body;
  const body = await json(request as NodeJS.ReadableStream).catch(() => null);
  return Object.assign(request, { body }).body;
}
