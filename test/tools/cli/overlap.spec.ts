import { mayOverlap } from '../../../src/tools/cli/snapshot/overlap.js';

function placeOf(label: string) {
  const [path, method, transport = 'http'] = label.split(' ').reverse();
  return { transport, method: method!, path: path! };
}

it.each([
  ['GET /a/b', 'GET /a/:id', true],
  ['GET /a/b', 'GET /A/B', true],
  ['GET /a/b/c', 'GET /a/*rest', true],
  ['GET /a/b/c', 'GET /a/:rest*', true],
  ['GET /', 'GET /{*rest}', true],
  ['GET /a', 'GET /a{/:id}', true],
  ['GET /a', 'GET /a/:id?', true],
  ['GET /ac', 'GET /ab?c', true],
  ['GET /a/b.json', 'GET /a/:id.json', true],
  ['GET /a', 'ALL /a', true],
  ['HEAD /a', 'GET /a', true],
  ['GET /a', 'POST /a', false],
  ['GET /a/b', 'GET /a/c', false],
  ['GET /a', 'GET /a/:id', false],
  ['GET /a/:id', 'GET /b/*rest', false],
  ['GET /b', 'GET /a{/:id}', false],
  ['rpc message jobs.run', 'rpc event jobs.run', true],
  ['rpc message jobs.run', 'rpc message jobs.*', true],
  ['rpc message jobs.run', 'rpc message jobs.>', true],
  ['rpc message jobs', 'rpc message jobs/#', true],
  ['rpc message jobs.run', 'rpc message mail.*', false],
  ['rpc message jobs.run', 'rpc message jobs.stop', false],
  ['rpc message {"cmd":"a"}', 'rpc message {"cmd":"b"}', false],
  ['ws connect /room-1', 'ws connect /^\\/room-\\d+$/', true],
  ['ws connect /a', 'ws connect /b', false],
  ['ws connect /a', 'ws message /a', false],
  ['graphql query a', 'graphql mutation a', false],
  ['graphql query a', 'rpc message a', false],
])('%s and %s: %s', (a, b, expected) => {
  expect(mayOverlap(placeOf(a), placeOf(b))).toBe(expected);
  expect(mayOverlap(placeOf(b), placeOf(a))).toBe(expected);
});
