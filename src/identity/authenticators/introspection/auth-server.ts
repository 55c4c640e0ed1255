import { fetchJson } from '../../remote/fetch-json.js';
import { OutageWatch, ServiceError } from '../../remote/outage.js';
import type { IntrospectionOptions } from './introspection.options.js';

/** A flood of made-up tokens waits here, and not at the server. */
const MAX_CONNECTIONS = 128;

/** The client of an introspection endpoint (RFC 7662). */
export class AuthServer {
  readonly #url: URL;
  readonly #headers: Record<string, string>;
  readonly #watch: OutageWatch;
  /** In the order in which they came. */
  readonly #waiting = new Set<() => void>();
  #open = 0;

  constructor({ url = '', clientId = '', clientSecret = '', timeoutMs }: IntrospectionOptions) {
    // RFC 6749, 2.3.1: both parts are URL-encoded first.
    const client = [clientId, clientSecret].map(encodeURIComponent).join(':');
    this.#url = new URL(url);
    this.#headers = {
      authorization: `Basic ${Buffer.from(client).toString('base64')}`,
      'content-type': 'application/x-www-form-urlencoded',
    };
    this.#watch = new OutageWatch(`The auth server ${this.#url.origin}`, timeoutMs ?? 3000);
  }

  /** An answer whose `active` is a boolean. Anything else is an outage. */
  ask(token: string): Promise<Record<string, unknown>> {
    const abort = new AbortController();
    return this.#watch.run(async () => {
      await this.#turn(abort.signal);
      const answer = await fetchJson(this.#url, {
        signal: abort.signal,
        headers: this.#headers,
        body: new URLSearchParams({ token, token_type_hint: 'access_token' }).toString(),
      }).finally(this.#release);
      if (typeof answer.active !== 'boolean')
        throw new ServiceError('its answer does not say whether the token is active');
      return answer;
    }, abort);
  }

  close(): void {
    this.#waiting.clear();
    this.#watch.close();
  }

  /** The global agent is the app's, so the limit cannot be set there. */
  #turn(signal: AbortSignal): Promise<void> | undefined {
    if (this.#open < MAX_CONNECTIONS) {
      this.#open++;
      return undefined;
    }
    return new Promise((start) => {
      this.#waiting.add(start);
      signal.addEventListener('abort', () => this.#waiting.delete(start));
    });
  }

  readonly #release = (): void => {
    const [next] = this.#waiting;
    if (!next) this.#open--;
    else if (this.#waiting.delete(next)) next();
  };
}
