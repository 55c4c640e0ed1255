import { Controller, Post, UseInterceptors } from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { Allow, byField, type Call, relation, RelationsOf } from 'nestjs-authz';
import { startApp } from '../../harness/app.js';

@RelationsOf('album')
class Albums {
  relations = { owner: byField('ownerId') };
  load = (id: string) => ({ id, ownerId: 'ann' });
}

const id = (call: Call) => call.query.albumId ?? (call.body as any)?.albumId;

@Controller()
class Photos {
  @Allow(relation('album', 'owner', { id }))
  @UseInterceptors(FileInterceptor('photo'))
  @Post('photos')
  upload() {}
}

it('says why an id in a multipart body is not found, and where to send it', async () => {
  const app = await startApp({ controllers: [Photos], providers: [Albums] });
  const upload = (query: string, sub: string) =>
    app.send(`POST /photos${query}`, { sub }).field('albumId', '1');

  const { body } = await upload('', 'ann').expect(400);
  expect(body.code).toBe('resource_id_invalid');
  expect(body.message).toMatch(/multipart body is read only after.*path or the query string/);
  await upload('?albumId=1', 'bob').expect(403);
  expect(app.ran).toEqual([]);
  await upload('?albumId=1', 'ann').expect(201);
  expect((await app.send('POST /photos', {}).send({})).body.message).not.toContain('multipart');
});
