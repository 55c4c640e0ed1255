import { NestFactory } from '@nestjs/core';
import request from 'supertest';
import { tokenFor } from '../harness/tokens.js';
import { load } from './execute.js';
import { blocksIn } from './pages.js';

it('answers on nested routes as the policies guide says', async () => {
  const block = blocksIn('docs/guides/policies.md').find(({ code }) => code.includes('parents ='));
  const { AppModule } = await (await load(block!))();
  const app = await NestFactory.create(AppModule, { abortOnError: false, logger: false });
  try {
    await app.listen(0, '127.0.0.1');
    const token = tokenFor({ sub: 'ann', exp: 4_000_000_000 });
    const ann = request.agent(await app.getUrl()).auth(token, { type: 'bearer' });
    await ann.get('/projects/1/issues').expect(200, [{ id: '10' }]);
    await ann.delete('/projects/1/issues/10').expect(200);
    await ann.delete('/projects/1/issues/20').expect(404);
  } finally {
    await app.close();
  }
});
