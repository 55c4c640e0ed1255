import { generateKeyPairSync, type KeyObject } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { SignJWT } from 'jose';

export type Handler = (request: IncomingMessage, response: ServerResponse) => unknown;

const running = new Set<LoopbackServer>();

afterAll(async () => {
  for (const server of running) await server.stop();
});

/** An HTTP server of the test's own. It comes back on the same port after `stop`. */
export class LoopbackServer {
  url = '';
  /** The path of every request. */
  readonly requests: string[] = [];
  /** Answers in place of the usual handler while it is set. */
  fault: Handler | undefined;
  private port = 0;
  private readonly server = createServer((request, response) => {
    this.requests.push(request.url ?? '');
    void (this.fault ?? this.handler)(request, response);
  });

  constructor(public handler: Handler = (_, response) => response.writeHead(404).end()) {
    // So that a connection which ends was ended by the client.
    this.server.keepAliveTimeout = 0;
  }

  async start(): Promise<this> {
    await once(this.server.listen(this.port, '127.0.0.1'), 'listening');
    this.port = (this.server.address() as AddressInfo).port;
    this.url = `http://127.0.0.1:${this.port}`;
    running.add(this);
    return this;
  }

  async stop(): Promise<void> {
    running.delete(this);
    const closed = once(this.server.close(), 'close');
    this.server.closeAllConnections();
    await closed;
  }

  connections(): Promise<number> {
    return promisify(this.server.getConnections.bind(this.server))();
  }
}

export function json(value: unknown): Handler {
  return (_, response) =>
    response.setHeader('content-type', 'application/json').end(JSON.stringify(value));
}

export const hang: Handler = () => undefined;

export interface SigningKey {
  kid: string | undefined;
  alg: string;
  privateKey: KeyObject;
  publicKey: KeyObject;
  jwk: object;
}

export function signingKey(kid: string | undefined, alg = 'ES256'): SigningKey {
  const pair =
    alg === 'EdDSA'
      ? generateKeyPairSync('ed25519')
      : alg.startsWith('ES')
        ? generateKeyPairSync('ec', { namedCurve: `P-${alg.slice(2).replace('512', '521')}` })
        : generateKeyPairSync('rsa', { modulusLength: 2048 });
  return { kid, alg, ...pair, jwk: { ...pair.publicKey.export({ format: 'jwk' }), kid } };
}

export function signed(claims: object, key: SigningKey, header: object = {}): Promise<string> {
  return new SignJWT({ ...claims })
    .setProtectedHeader({ alg: key.alg, kid: key.kid, ...header })
    .sign(key.privateKey);
}

/** An issuer with a discovery document and a key set. */
export class KeyServer extends LoopbackServer {
  keys: unknown[];
  /** Laid over the discovery document. */
  document: object = {};

  constructor(readonly key = signingKey('first')) {
    super();
    this.keys = [key.jwk];
    this.handler = (request, response) =>
      json(
        request.url === '/keys'
          ? { keys: this.keys }
          : { issuer: this.url, jwks_uri: `${this.url}/keys`, ...this.document },
      )(request, response);
  }

  get fetches(): number {
    return this.requests.filter((path) => path === '/keys').length;
  }

  get options(): { issuer: string; audience: string } {
    return { issuer: this.url, audience: 'api' };
  }

  token(claims: object = {}, key = this.key, header?: object): Promise<string> {
    return signed({ iss: this.url, aud: 'api', sub: 'ann', ...claims }, key, header);
  }
}

/** An introspection endpoint that knows the tokens in `answers`. */
export class IntrospectionServer extends LoopbackServer {
  readonly answers = new Map<string, object>();

  constructor() {
    super();
    this.handler = async (request, response) => {
      const body = await text(request).catch(() => '');
      const answer = this.answers.get(new URLSearchParams(body).get('token') ?? '');
      const usual = { active: true, sub: 'ann', aud: 'api', token_type: 'Bearer' };
      json(answer ? { ...usual, ...answer } : { active: false })(request, response);
    };
  }

  get options(): { url: string; clientId: string; clientSecret: string; audience: string } {
    return { url: this.url, clientId: 'api', clientSecret: 'the-client-secret', audience: 'api' };
  }
}

/** Waits for a state that no event announces. It reads no `Date`, which tests move. */
export async function until(holds: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = performance.now() + 20_000;
  while (!(await holds())) {
    if (performance.now() > deadline) throw new Error(`Never came true: ${String(holds)}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}
