import { json } from 'node:stream/consumers';
import { DenialError } from '../../core/errors/denial.js';
import { readField } from '../../core/values.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import type { DenialHandler } from '../../nest/pipeline/decisions.js';
import { isUnguarded, needsCaller, type Plan } from '../../nest/plans/plan.js';
import type { HttpRequest } from '../http/http.transport.js';
import { mountTransport } from '../mounts/mount.transport.js';
import type { Capabilities } from './capabilities.js';
import { type AppParts, Prospects } from './prospects.js';
import { KINDS } from './strategy.js';

/**
 * A guard's denial reaches an MCP client inside a 200, and a client signs in, or asks for more
 * scopes, only on a 401 or a 403. So those answers are given here, before the server reads the message.
 */
export class HttpGate {
  constructor(
    private readonly capabilities: Capabilities,
    private readonly app: AppParts,
    private readonly denials: DenialHandler,
  ) {}

  async check(request: HttpRequest, response: object): Promise<void> {
    const { all } = this.capabilities;
    const closed = all.filter((plan) => !isUnguarded(plan));
    const [first] = closed;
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
    const server = { ...first, name: 'The MCP server', rule: undefined };
    const signIn = (): Promise<void> =>
      answering(server, () => this.signInToAny(closed, request, all.every(needsCaller)));

    // Where nothing is open, no body is read for a stranger.
    if (all.every(needsCaller)) await signIn();
    const message = await bodyOf(request);
    const kind = KINDS.find(({ call }) => call && call === readField(message, 'method'));
    const params = readField(message, 'params');
    const target = kind && this.capabilities.named(kind, readField(params, kind.key));
    if (!target) await signIn();
    else if (!isUnguarded(target)) {
      const prospects = new Prospects(this.app, request, readField(params, 'arguments'));
      await answering(target, (state) => signInTo(target, prospects, state));
    }
  }

  private async signInToAny(plans: Plan[], request: HttpRequest, isNeeded: boolean): Promise<void> {
    const prospects = new Prospects(this.app, request);
    let refusal: DenialError | undefined;
    for (const plan of plans) {
      try {
        if (await prospects.callerAt(plan)) return;
      } catch (error) {
        if (!(error instanceof DenialError)) throw error;
        if (!refusal || error.status >= 500) refusal = error;
      }
    }
    if (refusal ?? isNeeded) throw refusal ?? missing();
  }
}

async function signInTo(plan: Plan, prospects: Prospects, state: CallState): Promise<void> {
  const caller = (state.identified = await prospects.callerAt(plan));
  if (!caller && !(await prospects.couldCall(plan))) throw missing();
  if (caller && (await prospects.lacksScopes(plan, caller)))
    throw new DenialError('insufficient_scope', 'the token lacks a scope that the rule needs');
}

function missing(): DenialError {
  return new DenialError('credentials_missing', 'no credential was sent');
}

/** On Express the route may lie before the body parser. The server takes a body that it finds. */
async function bodyOf(request: HttpRequest): Promise<unknown> {
  if (request.method !== 'POST' || request.body !== undefined || 'raw' in request)
    return request.body;
  const body = await json(request as NodeJS.ReadableStream).catch(() => null);
  return Object.assign(request, { body }).body;
}
