import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import request from 'supertest';
import { AppModule } from './app.module.js';
import { UsersService } from './users.service.js';

let app: INestApplication;
let url: string;
let ann: string;
let bob: string;

const login = (username: unknown, password: unknown = `${username}-password`) =>
  request(url).post('/login').send({ username, password });
const tokenOf = async (username: string): Promise<string> =>
  (await login(username).expect(200)).body.token;
const send = (method: 'get' | 'post' | 'put', path: string, token: string) =>
  request(url)[method](path).auth(token, { type: 'bearer' });

beforeAll(async () => {
  app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  url = await app.getUrl();
  [ann, bob] = await Promise.all([tokenOf('ann'), tokenOf('bob')]);
}, 120_000);
beforeEach(() => app.get(UsersService).update('bob', { roles: ['member'], active: true }));
afterAll(() => app.close());

it('trades a password for a token that finds the user', async () => {
  await send('get', '/me', bob).expect(200, { id: 'bob', roles: ['member'], active: true });
  await request(url).get('/me').expect(401);
});

it('gives a wrong password and an unknown user one answer', async () => {
  const [wrong, unknown] = await Promise.all([
    login('ann', 12345).expect(401),
    login('eve').expect(401),
  ]);
  expect(wrong.body).toEqual(unknown.body);
});

it('takes a password on the login route only, and no token there', async () => {
  await request(url)
    .post('/logout')
    .send({ username: 'ann', password: 'ann-password' })
    .expect(401);
  await send('post', '/login', ann).expect(401);
});

it('reads roles from the store on each request', async () => {
  await send('put', '/users/bob/admin', bob).expect(403);
  await send('put', '/users/bob/admin', ann).expect(200);
  await send('put', '/users/bob/admin', bob).expect(200);
});

it("refuses a deactivated user's token and password", async () => {
  await send('put', '/users/bob/deactivated', ann).expect(200);
  await send('get', '/me', bob).expect(401);
  await login('bob').expect(401);
});

it('ends one token at logout, and lets the user log in again at once', async () => {
  const token = await tokenOf('bob');
  await send('post', '/logout', token).expect(204);
  expect((await send('get', '/me', token).expect(401)).body.code).toBe('token_revoked');
  await send('get', '/me', bob).expect(200);
  await send('get', '/me', await tokenOf('bob')).expect(200);
});
