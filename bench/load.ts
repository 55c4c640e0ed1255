import { connect } from 'node:net';

const CONNECTIONS = 32;
const BODY = '{"posts":[]}';

export function requestWith(token: string): Buffer {
  return Buffer.from(`GET / HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer ${token}\r\n\r\n`);
}

/** Keeps one request under way on each connection for a while, and counts the answers. Any but 200 fails the run. */
export async function load(
  port: number,
  next: () => Buffer,
  milliseconds: number,
): Promise<number> {
  const end = Date.now() + milliseconds;
  let answers = 0;
  const connection = (): Promise<void> =>
    new Promise((resolve, reject) => {
      const socket = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', reject);
      let text = '';
      socket.setTimeout(30_000, () => socket.destroy(new Error('The server does not answer')));
      socket.on('data', (chunk) => {
        text += chunk.toString('latin1');
        if (!text.startsWith('HTTP/1.1 200 ')) return socket.destroy(new Error(`Not 200: ${text}`));
        if (!text.endsWith(BODY)) return;
        text = '';
        answers++;
        if (Date.now() < end) return socket.write(next());
        socket.destroy();
        resolve();
      });
      socket.write(next());
    });
  await Promise.all(Array.from({ length: CONNECTIONS }, connection));
  return answers;
}
