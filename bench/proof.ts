// Proving a list: whole calls through Nest's guards and interceptors, with no server and no JSON.
import { Injectable } from '@nestjs/common';
import { ExternalContextCreator, NestFactory } from '@nestjs/core';
import {
  Authenticated,
  AuthzModule,
  byField,
  CanList,
  Changes,
  is,
  type ListFilter,
  matches,
  Policy,
  Serves,
  type Source,
  type StrictOption,
  Where,
} from 'nestjs-authz';
import { interleave, printTable, ratios, withSpread } from './figures.js';

const COLUMNS = ['id', 'title', 'notes', 'authorId', 'published', 'secret'];
const SIZES = [1000, 10_000, 100_000];

const ROWS = Array.from({ length: 100_000 }, (_, id) => ({
  id,
  title: 'A title of the usual length',
  notes: 'A note',
  authorId: `user-${id % 10}`,
  published: true,
  secret: 'secret',
}));
const DTOS = ROWS.map(({ id, title, notes }) => ({ id, title, notes }));

/** Is called when the source is asked, which is when a proof holds the most. */
let onAsked: (() => void) | undefined;

/** It takes no time, so the figures are the library's alone. */
const source: Source = {
  primaryKey: 'id',
  load: () => Promise.resolve(undefined),
  matching(objects) {
    onAsked?.();
    return Promise.resolve(objects.map(() => true));
  },
  filter: (condition) => condition,
  fields: (path) =>
    path.length > 0 ? undefined : new Map(COLUMNS.map((name) => [name, { kind: 'column' }])),
  recognize: (object) => (COLUMNS.every((name) => name in object) ? 'own' : undefined),
};

@Policy('post')
class PostPolicy {
  source = (): Source => source;
  relations = { author: byField('authorId'), published: matches({ published: true }) };
  actions = { read: is('published', 'author') };
  fields = { read: ['id', 'title', { notes: is('author') }], write: [] };
}

let answer: object[] = [];

@Injectable()
@Changes(false)
class Lists {
  @CanList('post', 'read') proved(@Where() where: ListFilter): object[] {
    where();
    return answer;
  }
  @Authenticated() noResource(): object[] {
    return answer;
  }
  @Authenticated() @Serves(false) leftAlone(): object[] {
    return answer;
  }
}

type Call = (rows: object[]) => Promise<unknown>;

async function start(strict: StrictOption): Promise<(name: keyof Lists) => Call> {
  const authz = AuthzModule.forRoot({
    strict,
    authenticators: [{ name: 'bench', authenticate: () => ({ id: 'user-0' }) }],
    transports: [
      { type: 'bench', read: () => ({}), endpoint: (method) => (method as () => void).name },
    ],
  });
  const module = { module: class App {}, imports: [authz], providers: [PostPolicy, Lists] };
  const app = await NestFactory.createApplicationContext(module, {
    logger: false,
    abortOnError: false,
  });
  const lists = app.get(Lists);
  const noParameters = { exchangeKeyForValue: () => undefined };
  return (name) => {
    const handler = app
      .get(ExternalContextCreator)
      .create(
        lists,
        lists[name] as () => unknown,
        name,
        '__routeArguments__',
        noParameters,
        undefined,
        undefined,
        undefined,
        'bench',
      );
    return (rows) => {
      answer = rows;
      return handler({});
    };
  };
}

/** Nanoseconds of CPU time for each row, over as many calls as make 100,000 rows. */
function timeRows(call: Call, all: object[], size: number): () => Promise<number> {
  const rows = all.slice(0, size);
  return async () => {
    const start = process.cpuUsage();
    for (let done = 0; done < all.length; done += size) await call(rows);
    const { user, system } = process.cpuUsage(start);
    return ((user + system) * 1000) / all.length;
  };
}

/** Bytes for each row that are in use when the source is asked. */
async function weighRows(call: Call, size: number): Promise<string> {
  const rows = DTOS.slice(0, size);
  const weigh = (): number => (global.gc?.(), process.memoryUsage().heapUsed);
  const before = weigh();
  let most = before;
  onAsked = () => (most = Math.max(most, weigh()));
  await call(rows);
  onAsked = undefined;
  return ((most - before) / size).toFixed(0);
}

export async function runProof(): Promise<void> {
  const [below, strict] = [await start(true), await start('0.3')];
  const table: string[][] = [];
  for (const [title, call, all] of [
    ['rows that hold what the rules read', below('proved'), ROWS],
    [`the same, under '0.3'`, strict('proved'), ROWS],
    ['DTOs, for which the source is asked', below('proved'), DTOS],
    [`DTOs at an endpoint with no resource, under '0.3'`, strict('noResource'), DTOS],
  ] as const) {
    const measures = Object.fromEntries(SIZES.map((size) => [size, timeRows(call, all, size)]));
    const times = await interleave(measures, { rounds: 11, warmUp: 2 });
    table.push([title, ...SIZES.map((size) => withSpread(times[size] ?? [], 0))]);
  }
  const weights: string[] = [];
  for (const size of SIZES) weights.push(await weighRows(below('proved'), size));
  table.push(['bytes in use when the source is asked about DTOs', ...weights]);
  printTable(
    'Proving a list, in nanoseconds of CPU time or bytes for each row',
    ['measure', ...SIZES.map(String)],
    table,
  );

  const timeCalls = (call: Call) => timeRows(call, DTOS.slice(0, 5000), 1);
  const calls = await interleave(
    {
      leftAlone: timeCalls(below('leftAlone')),
      below: timeCalls(below('noResource')),
      strict: timeCalls(strict('noResource')),
    },
    { rounds: 21, warmUp: 3 },
  );
  printTable(
    'An endpoint with no resource and one small object, against the same under `@Serves(false)`',
    ['level', 'time'],
    [
      ['`strict: true`', withSpread(ratios(calls.below, calls.leftAlone), 2)],
      [`\`strict: '0.3'\``, withSpread(ratios(calls.strict, calls.leftAlone), 2)],
    ],
  );
}
