import request from 'supertest';
import { tokenFor } from '../harness/tokens.js';
import { blocksIn } from './pages.js';

/** The screen of code that opens the README. */
export const README_APP = blocksIn('README.md')[0]!;

/** Checks that a newly started README_APP, with SECRET as its JWT_SECRET, does what its code says. */
export async function expectGuarded(url: string): Promise<void> {
  const send = (method: 'get' | 'post' | 'delete', path: string, claims?: object) => {
    const call = request(url)[method](path);
    return claims ? call.auth(tokenFor(claims), { type: 'bearer' }) : call;
  };
  const ann = { sub: 'ann', roles: ['editor'] };
  const bob = { sub: 'bob' };
  const admin = { sub: 'root', roles: ['admin'] };

  await send('post', '/posts')
    .expect(401)
    .expect('WWW-Authenticate', /^Bearer/);
  await send('post', '/posts')
    .auth(tokenFor(admin, 'another secret'), { type: 'bearer' })
    .expect(401, /credentials_invalid/);
  await send('post', '/posts', bob).expect(403);
  await send('post', '/posts', ann).expect(201, { authorId: 'ann' });
  await send('post', '/posts', admin).expect(201, { authorId: 'root' });

  await send('delete', '/posts/1', bob).expect(403);
  await send('get', '/posts').expect(200, [{ id: '1', authorId: 'ann' }]);
  await send('delete', '/posts/1', ann).expect(200);
  await send('get', '/posts').expect(200, []);
  await send('delete', '/posts/1', admin).expect(404, /resource_not_found/);

  await send('get', '/posts/drafts').expect(401);
  await send('get', '/posts/drafts', admin).expect(500, /PostsController\.drafts/);
}
