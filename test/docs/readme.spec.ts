import { NestFactory } from '@nestjs/core';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { load } from './execute.js';
import { read, ROOT } from './pages.js';
import { expectGuarded, README_APP } from './readme-app.js';

it("serves the README's routes to those whom they name, and to no one else", async () => {
  const { AppModule } = await (await load(README_APP))();
  const app = await NestFactory.create(AppModule, { abortOnError: false, logger: false });
  try {
    await app.listen(0, '127.0.0.1');
    await expectGuarded(await app.getUrl());
  } finally {
    await app.close();
  }
});

it('links to every page under docs/', () => {
  const pages = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  expect(pages.filter((name) => !read('README.md').includes(`(docs/${name})`))).toEqual([]);
});
