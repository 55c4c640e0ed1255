// Makes the new mongod at MONGODB_URL a replica set of one node, and waits until it takes writes.
import { createRequire } from 'node:module';
import { setTimeout as pause } from 'node:timers/promises';
import install from '../test/install.js';

install();
const { mongo } = createRequire(new URL('../test/package.json', import.meta.url))('mongoose');
const url = new URL(process.env.MONGODB_URL);
const client = await mongo.MongoClient.connect(url.href, { directConnection: true });
const admin = client.db('admin');

await admin.command({ replSetInitiate: { _id: 'test', members: [{ _id: 0, host: url.host }] } });
const deadline = Date.now() + 60_000;
while (!(await admin.command({ hello: 1 })).isWritablePrimary) {
  if (Date.now() > deadline) throw new Error('The replica set has no primary after a minute.');
  await pause(100);
}
await client.close();
