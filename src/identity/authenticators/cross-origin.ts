import { type Call, readHeader } from '../../core/call.js';
import { DenialError } from '../../core/errors/denial.js';
import { listOf, must, optional, type OptionCheck } from '../../core/errors/option-checks.js';
import { readField } from '../../core/values.js';

/** For a credential that browsers send unasked: a cookie, a session, a Basic password. */
export interface CrossOriginOptions {
  /** Other origins whose pages may use it to write or to open a socket, such as `'https://app.example.com'`. */
  trustedOrigins?: readonly string[];
}

const anOrigin = must(
  `an origin as a browser sends it, such as 'https://app.example.com': lower case, with no path, wildcard or default port`,
  (value) => {
    if (typeof value !== 'string' || value.includes('*') || !URL.canParse(value)) return false;
    // Not `url.origin`, which is 'null' for the schemes of extensions and mobile web views.
    const { protocol, host } = new URL(value);
    return host !== '' && value === `${protocol}//${host}`;
  },
);

export const crossOriginOptions: Record<keyof CrossOriginOptions, OptionCheck> = {
  trustedOrigins: optional(listOf(anOrigin)),
};

/**
 * Whether a page of an untrusted origin made a browser send this call, and the call may change
 * something. A call over a socket has no method: any page can open one, and read from it too.
 */
export function mayBeForged(call: Call, trustedOrigins: readonly string[] = []): boolean {
  const { method } = call;
  if (method === 'GET' || method === 'HEAD' || method === 'OPTIONS') return false;

  const site = browserHeader(call, 'sec-fetch-site');
  const origin = browserHeader(call, 'origin');
  if (origin !== undefined && trustedOrigins.includes(origin)) return false;
  const saysOtherOrigin = site !== undefined && site !== 'same-origin' && site !== 'none';
  if (saysOtherOrigin) return true;
  // Not every browser sends Sec-Fetch-Site with a socket's handshake, so there it can only refuse.
  const isSocket = method === undefined;
  if (site !== undefined && !isSocket) return false;
  // A browser names the origin of every such call, so one without it is from no page.
  if (origin === undefined) return false;
  const host = browserHeader(call, 'host') ?? browserHeader(call, ':authority');
  return !URL.canParse(origin) || new URL(origin).host !== host?.toLowerCase();
}

/** The denial of such a call. It is 403, since a 401 would tell the app's own pages that a good credential is bad. */
export function crossOriginRefusal(): DenialError {
  return new DenialError(
    'forbidden',
    'a credential that browsers send unasked came from an origin that trustedOrigins does not list',
    'These credentials are not accepted from another origin',
  );
}

export function refuseIfForged(call: Call, { trustedOrigins }: CrossOriginOptions): void {
  if (mayBeForged(call, trustedOrigins)) throw crossOriginRefusal();
}

/** Reads a header that only the browser can set, from the request where there is one: a transport's `header` may also read fields that the page itself writes. */
function browserHeader(call: Call, name: string): string | undefined {
  return call.request
    ? readHeader(readField(call.request, 'headers') as object | undefined, name)
    : call.header(name);
}
