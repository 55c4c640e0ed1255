// Without a test runner, so that the ESM app can run it too.
import { Test } from '@nestjs/testing';
import { signedInAs, withTestSignIn } from 'nestjs-authz/testing';
import { AppModule } from './app.module.js';

async function main() {
  const module = await withTestSignIn(Test.createTestingModule({ imports: [AppModule] })).compile();
  const app = module.createNestApplication({ logger: false });
  await app.listen(0, '127.0.0.1');
  const url = `${await app.getUrl()}/posts`;
  const statuses = [];
  for (const headers of [{}, signedInAs(), signedInAs({ roles: ['editor'] })]) {
    statuses.push((await fetch(url, { method: 'POST', headers })).status);
  }
  console.log(statuses.join(' '));
  await app.close();
}
void main();
