// Cutting rows to five of their eight fields, one of which only the author may read.
import { ClassSerializerInterceptor } from '@nestjs/common';
import { NestFactory, Reflector } from '@nestjs/core';
import * as transformer from 'class-transformer';
import { AuthzModule, AuthzService, byField, is, Policy } from 'nestjs-authz';
import { isDeepStrictEqual } from 'node:util';
import { runProof } from './proof.js';
import { interleave, printTable, ratios, withSpread } from './figures.js';

@Policy('post')
class PostPolicy {
  relations = { author: byField('authorId') };
  fields = { read: ['id', 'title', 'body', 'createdAt', { notes: is('author') }] };
}

class Post {
  title = 'A title of the usual length';
  body = 'Some text. '.repeat(10);
  createdAt = new Date();
  notes = 'A note';
  @transformer.Exclude() authorId: string;
  @transformer.Exclude() orgId = 'acme';
  @transformer.Exclude() secret = 'secret';

  constructor(readonly id: number) {
    this.authorId = `user-${id % 10}`;
  }
}

export async function run(): Promise<void> {
  const module = {
    module: class App {},
    imports: [AuthzModule.forRoot({})],
    providers: [PostPolicy],
  };
  const authz = (await NestFactory.createApplicationContext(module, { logger: false })).get(
    AuthzService,
  );
  const principal = authz.principal({ id: 'user-0' });
  const serializer = new ClassSerializerInterceptor(new Reflector(), {
    transformerPackage: transformer,
  });
  const many = Array.from({ length: 10_000 }, (_, id) => new Post(id));
  const few = many.slice(0, 1000);
  const ours = (rows: Post[]): Promise<unknown> => authz.redact(principal, 'post', rows);
  const byHand = (rows: Post[]): unknown =>
    rows.map(({ id, title, body, createdAt, notes, authorId }) =>
      authorId === principal.id
        ? { id, title, body, createdAt, notes }
        : { id, title, body, createdAt },
    );
  // The least that any code can do which is given the names as data, and generates no code from them.
  const open = ['id', 'title', 'body', 'createdAt'] as const;
  const own = [...open, 'notes'] as const;
  const byNames = (rows: Post[]): unknown =>
    rows.map((row) => {
      const copy: Record<string, unknown> = {};
      for (const name of row.authorId === principal.id ? own : open) copy[name] = row[name];
      return copy;
    });
  for (const other of [byHand, byNames])
    if (!isDeepStrictEqual(await ours(few), other(few))) throw new Error('The cuts differ');

  const rows: string[][] = [];
  for (const [title, send] of [
    ['the cut alone', (cut: unknown) => cut],
    ['the cut and its JSON', JSON.stringify],
  ] as const) {
    const time =
      (cut: (rows: Post[]) => unknown, list = few) =>
      async (): Promise<number> => {
        // So that each starts with its rows in the processor's cache, whichever measure came before.
        await cut(list);
        const start = performance.now();
        send(await cut(list));
        return (performance.now() - start) * 1000;
      };
    const times = await interleave(
      {
        ours: time(ours),
        tenTimes: time(ours, many),
        byHand: time(byHand),
        byNames: time(byNames),
        serializer: time((list) => serializer.serialize(list, {})),
      },
      { rounds: 101, warmUp: 50 },
    );
    const against = [times.byHand, times.byNames, times.serializer].map((other) =>
      withSpread(ratios(times.ours, other), 2),
    );
    rows.push([
      title,
      withSpread(times.ours, 0),
      ...against,
      withSpread(ratios(times.tenTimes, times.ours), 1),
    ]);
  }
  printTable(
    'Cutting 1,000 rows',
    [
      'measure',
      'microseconds',
      'against a `map` by hand',
      'against a bare loop over the names',
      'against `ClassSerializerInterceptor`',
      'for ten times the rows',
    ],
    rows,
  );
  await runProof();
}
