import { type IncomingMessage, request as http, type RequestOptions } from 'node:http';
import { request as https } from 'node:https';
import { brotliDecompressSync, unzipSync } from 'node:zlib';
import { isRecord } from '../../core/values.js';
import { ServiceError } from './outage.js';
import { parseUrl } from './urls.js';

const MAX_BYTES = 512 * 1024;
const MAX_REDIRECTS = 3;

interface JsonRequest extends Pick<RequestOptions, 'signal'> {
  readonly headers?: Record<string, string>;
  /** Makes it a POST. */
  readonly body?: string;
}

/**
 * The JSON object that `url` answers with status 200. Only a GET follows a redirect, and only within
 * its origin. It goes through Node's global agents, where an app sets its proxy or private CA.
 */
export async function fetchJson(
  url: URL,
  request: JsonRequest,
  redirects = 0,
): Promise<Record<string, unknown>> {
  const response = await send(url, request);
  const failure = (what: string): ServiceError => {
    response.destroy();
    return new ServiceError(`${url.origin}${url.pathname} answered ${what}`);
  };
  const next = request.body === undefined ? findRedirect(response, url) : undefined;
  if (next && redirects < MAX_REDIRECTS) {
    response.destroy();
    return fetchJson(next, request, redirects + 1);
  }
  if (response.statusCode !== 200) throw failure(String(response.statusCode));

  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_BYTES) throw failure('more than 512 KiB');
    chunks.push(chunk);
  }
  try {
    // Unlike toString(), it drops a BOM.
    const json: unknown = JSON.parse(new TextDecoder().decode(decompress(chunks, response)));
    if (isRecord(json)) return json;
  } catch {
    // The parser's message would quote the answer.
  }
  throw failure('no JSON object of up to 512 KiB');
}

function findRedirect(
  { statusCode = 0, headers: { location } }: IncomingMessage,
  from: URL,
): URL | undefined {
  if (![301, 302, 303, 307, 308].includes(statusCode) || !location) return undefined;
  const to = URL.canParse(location, from.href) ? parseUrl(new URL(location, from).href) : undefined;
  return to?.origin === from.origin ? to : undefined;
}

/** A file that is stored compressed is served so, whatever the request asks for. */
function decompress(chunks: readonly Buffer[], { headers }: IncomingMessage): Buffer {
  const bytes = Buffer.concat(chunks);
  const encoding = headers['content-encoding']?.toLowerCase() ?? '';
  if (encoding === 'br') return brotliDecompressSync(bytes, { maxOutputLength: MAX_BYTES });
  return /gzip|deflate/.test(encoding) ? unzipSync(bytes, { maxOutputLength: MAX_BYTES }) : bytes;
}

function send(url: URL, request: JsonRequest): Promise<IncomingMessage> {
  const { headers, body, ...options } = request;
  return new Promise((resolve, reject) => {
    let answered = false;
    const outgoing = (url.protocol === 'https:' ? https : http)(url, {
      ...options,
      method: body === undefined ? 'GET' : 'POST',
      headers: { accept: 'application/json', 'user-agent': 'nestjs-authz', ...headers },
    });
    outgoing.on('response', (response) => {
      answered = true;
      resolve(response);
    });
    outgoing.on('error', (error: NodeJS.ErrnoException) => {
      // The server closed an idle connection just as we took it up again.
      if (!answered && outgoing.reusedSocket && error.code === 'ECONNRESET')
        resolve(send(url, request));
      else reject(error);
    });
    outgoing.end(body);
  });
}
