// Run by ../record.js, with the release installed.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { TokenService } from 'nestjs-authz';
import request from 'supertest';
import { records, sessions, start } from './app.js';

const folder = process.argv[2]!;

const snapshot = ['snapshot', 'out/compat/app.js', `--file=${join(folder, 'access.json')}`];
execFileSync(process.execPath, ['node_modules/nestjs-authz/dist/esm/cli/bin.js', ...snapshot]);

const app = await start();
const service = app.get(TokenService);
const tokens: Record<string, string> = {
  author: await service.issue({ id: 'bob', scopes: ['posts.read'], claims: { plan: 'pro' } }),
  acting: await service.issue({ id: 'ann', actor: { id: 'sam' } }),
  loggedOut: await service.issue({ id: 'ann', claims: { device: 'phone' } }),
  stillIn: await service.issue({ id: 'ann', claims: { device: 'laptop' } }),
  beforeRevokeAll: await service.issue({ id: 'cat' }),
  actorRevoked: await service.issue({ id: 'ann', actor: { id: 'cat' } }),
};
await service.revoke(tokens.loggedOut!);
await service.revokeAll('cat');
tokens.afterRevokeAll = await service.issue({ id: 'cat' });

const browser = request.agent(await app.getUrl());
const { headers } = await browser.post('/login').expect(200);
await browser.post('/impersonation/eve').expect(201);

const data = {
  writtenAt: Date.now(),
  tokens,
  records: Object.fromEntries(records),
  cookie: headers['set-cookie']![0]!.split(';')[0],
  sessions: await promisify(sessions.all).call(sessions),
};
writeFileSync(join(folder, 'data.json'), `${JSON.stringify(data, null, 2)}\n`);
await app.close();
