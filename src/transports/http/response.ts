import type { ServerResponse } from 'node:http';
import type { Call } from '../../core/call.js';
import type { DenialError } from '../../core/errors/denial.js';
import { isOpaque } from '../../core/fields/json.js';
import { isRecord } from '../../core/values.js';
import { isStream } from '../../nest/pipeline/answer.js';
import type { Written } from '../../nest/transport.js';

type Write = (...args: unknown[]) => unknown;

/** What is known of a response when its first write comes. */
interface Head {
  readonly status: number;
  readonly written: Written;
}

const DATA = /json|event-stream/i;
/** How Express begins JSON that it wraps in a callback, and sends as a script. */
const JSONP = '/**/ typeof ';

/**
 * Puts the first write of a successful response to `findDenial`, since a handler or an interceptor
 * may write past the checks of what is returned. Errors and redirects pass.
 */
export function holdResponse(
  call: Call,
  findDenial: (written: Written) => DenialError | undefined,
): () => void {
  const { reply, response } = readResponse(call);
  let stage: 'held' | 'released' | 'refused' = 'held';
  const watch = (target: object, name: string, read: (args: unknown[]) => Head): void => {
    const methods = target as Record<string, Write>;
    const write = methods[name] as Write;
    methods[name] = (...args) => {
      if (stage === 'held') {
        stage = 'released';
        const { status, written } = read(args);
        const denial = status < 300 ? findDenial(written) : undefined;
        if (denial) {
          replaceAnswer(response, denial);
          stage = 'refused';
        }
      }
      return stage === 'refused' ? target : write.apply(target, args);
    };
  };
  watch(response, 'writeHead', (args) => readHead(response, args));
  watch(response, 'write', () => readHead(response));
  watch(response, 'end', ([body]) => readBody(response, body));
  // Fastify writes once its hooks have run, which may be after the handler has returned.
  if (reply.raw) watch(reply, 'send', ([body]) => readBody(reply, body));

  return () => {
    if (stage === 'held') stage = 'released';
  };
}

/** Sends the denial in place of the answer, since an exception would land in the middle of another's write. */
function replaceAnswer(response: ServerResponse, denial: DenialError): void {
  const { status: statusCode, message, code } = denial;
  for (const name of ['content-length', 'content-disposition', 'content-encoding', 'etag'])
    response.removeHeader(name);
  response.writeHead(statusCode, { 'content-type': 'application/json' });
  response.end(JSON.stringify({ statusCode, message, error: 'Internal Server Error', code }));
}

/** @param given The arguments of `writeHead`. */
function readHead(reply: Reply, given: unknown[] = []): Head {
  const status = Number(given[0] ?? reply.statusCode);
  if (DATA.test(readContentType(reply, given))) return { status, written: 'data' };
  return { status, written: status === 204 ? 'nothing' : 'text' };
}

/** As `readHead`, where the first write is the whole body. */
function readBody(reply: Reply, body: unknown): Head {
  const head = readHead(reply);
  if (head.written === 'data') return head;
  const willBeJson = !(isOpaque(body) || isStream(body) || body instanceof Error);
  if (willBeJson || isJsonp(body)) return { ...head, written: 'data' };
  return !body || typeof body === 'function' ? { ...head, written: 'nothing' } : head;
}

function isJsonp(body: unknown): boolean {
  const text = Buffer.isBuffer(body) ? body.toString('latin1', 0, JSONP.length) : body;
  return typeof text === 'string' && text.startsWith(JSONP);
}

/** Express's response, or Fastify's reply. */
export type Reply = Pick<ServerResponse, 'statusCode' | 'getHeader'> & {
  readonly raw?: ServerResponse;
};

/** Whether a call's second argument is a response. That of a queue, or of a unit test, may be anything. */
export function hasResponse({ context }: Call): boolean {
  const reply = context.getArgByIndex<(Reply & Partial<ServerResponse>) | undefined>(1);
  return typeof (reply?.raw ?? reply)?.writeHead === 'function';
}

/** The reply of an HTTP call, and Node's own response, which on Express is the same object. */
export function readResponse({ context }: Call): { reply: Reply; response: ServerResponse } {
  const reply = context.getArgByIndex<Reply>(1);
  return { reply, response: reply.raw ?? (reply as ServerResponse) };
}

/** @param given The arguments of `writeHead`, whose headers may be an object or a list. */
export function readContentType(reply: Reply, given: readonly unknown[]): string {
  const headers = given[2] ?? given[1];
  if (isRecord(headers)) {
    for (const name in headers) if (isContentType(name)) return String(headers[name]);
  } else if (Array.isArray(headers)) {
    // Names and values take turns. A value may be 'Content-Type' too, as in a CORS header.
    const list: unknown[] = Array.isArray(headers[0]) ? headers.flat() : headers;
    const at = list.findIndex((name, index) => index % 2 === 0 && isContentType(String(name)));
    if (at >= 0) return String(list[at + 1]);
  }
  return String(reply.getHeader('content-type'));
}

function isContentType(name: string): boolean {
  return name.toLowerCase() === 'content-type';
}
