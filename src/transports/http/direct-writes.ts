import { Inject, Injectable } from '@nestjs/common';
import type { ServerResponse } from 'node:http';
import { type Observable, tap } from 'rxjs';
import type { DenialError } from '../../core/errors/denial.js';
import { isOpaque } from '../../core/fields/redact.js';
import { isStream } from '../../nest/pipeline/answer-streams.js';
import type { CallState } from '../../nest/pipeline/call-state.js';
import { Decisions } from '../../nest/pipeline/decisions.js';
import { readContentType, readResponse, type Reply } from './response.js';

type Write = (...args: unknown[]) => unknown;

const DATA = /json|event-stream/i;

/** A handler or an interceptor may write to the HTTP response itself, past the checks of what is returned. */
@Injectable()
export class EarlyAnswers {
  constructor(@Inject(Decisions) private readonly decisions: Decisions) {}

  /**
   * Until `handle` has answered, the first write of a successful response is put to `denialOf`.
   * Errors and redirects pass.
   */
  hold(
    state: CallState,
    handle: () => Observable<unknown>,
    denialOf: (isData: boolean) => DenialError | undefined,
  ): Observable<unknown> {
    const { reply, response } = readResponse(state.call);
    let stage: 'held' | 'released' | 'refused' = 'held';
    const watch = (target: object, name: string, read: (args: unknown[]) => Head): void => {
      const methods = target as Record<string, Write>;
      const write = methods[name] as Write;
      methods[name] = (...args) => {
        if (stage === 'held') {
          stage = 'released';
          const { status, isData } = read(args);
          const denial = status < 300 ? denialOf(isData) : undefined;
          if (denial) {
            this.refuse(state, denial, response);
            stage = 'refused';
          }
        }
        return stage === 'refused' ? target : write.apply(target, args);
      };
    };
    watch(response, 'writeHead', (args) => headOf(response, args));
    watch(response, 'write', () => headOf(response));
    watch(response, 'end', () => headOf(response));
    // Fastify writes once its hooks have run, which may be after the handler has returned.
    if (reply.raw) watch(reply, 'send', ([payload]) => headOf(reply, [], payload));

    const release = (): void => {
      if (stage === 'held') stage = 'released';
    };
    return handle().pipe(tap({ next: release, error: release, complete: release }));
  }

  /** An exception would land in the middle of another's write, so the answer is replaced. */
  private refuse(
    { plan, caller, call }: CallState,
    denial: DenialError,
    response: ServerResponse,
  ): void {
    this.decisions.deny({ endpoint: plan.name, caller, call }, denial);
    const { status: statusCode, message, code } = denial;
    for (const name of ['content-length', 'content-disposition', 'content-encoding', 'etag'])
      response.removeHeader(name);
    response.writeHead(statusCode, { 'content-type': 'application/json' });
    response.end(JSON.stringify({ statusCode, message, error: 'Internal Server Error', code }));
  }
}

interface Head {
  readonly status: number;
  readonly isData: boolean;
}

/** @param given The arguments of `writeHead`. */
function headOf(reply: Reply, given: unknown[] = [], payload?: unknown): Head {
  const [status = reply.statusCode] = given;
  return {
    status: Number(status),
    isData:
      DATA.test(readContentType(reply, given)) ||
      !(isOpaque(payload) || isStream(payload) || payload instanceof Error),
  };
}
