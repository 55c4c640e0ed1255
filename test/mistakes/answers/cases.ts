// The cases that every transport is put to.

import { ConflictException, Controller, type Type } from '@nestjs/common';
import {
  AccessReport,
  Authenticated,
  Can,
  CanList,
  Changes,
  type ListFilter,
  Serves,
  type StrictOption,
  Where,
} from 'nestjs-authz';
import {
  ABROAD,
  ann,
  DRAFT,
  MINE,
  options,
  POSTS,
  postPolicy,
  PUBLISHED,
  SERVED,
  support,
} from './world.js';

interface Case {
  /** A list takes `@Where()`. Any other call names post 1. */
  access: 'list' | 'one' | 'serves' | 'nothing' | 'meant';
  answer(where: ListFilter<(row: object) => boolean>): unknown;
  /** Whether the answer is one object. */
  isOne?: true;
}

const filtered = (where: ListFilter<(row: object) => boolean>) => POSTS.filter(where());
const keys = (rows: { id: number; title: string }[]) =>
  rows.map(({ id, title }) => ({ id, title }));

export const CASES = {
  list: { access: 'list', answer: filtered },
  listOfDtos: { access: 'list', answer: (where) => keys(filtered(where)) },
  listWithDraft: { access: 'list', answer: (where) => [...filtered(where), DRAFT] },
  listWithAbroad: { access: 'list', answer: (where) => [...filtered(where), ABROAD] },
  dtosWithDraft: { access: 'list', answer: (where) => keys([...filtered(where), DRAFT]) },
  checked: { access: 'one', isOne: true, answer: () => MINE },
  readable: { access: 'one', isOne: true, answer: () => PUBLISHED },
  draft: { access: 'one', isOne: true, answer: () => DRAFT },
  abroad: { access: 'one', isOne: true, answer: () => ABROAD },
  servesAbroad: { access: 'serves', isOne: true, answer: () => ABROAD },
  undeclared: { access: 'nothing', isOne: true, answer: () => DRAFT },
  meant: { access: 'meant', isOne: true, answer: () => PUBLISHED },
  thrown: {
    access: 'nothing',
    isOne: true,
    answer() {
      throw new ConflictException({ existing: DRAFT });
    },
  },
} satisfies Record<string, Case>;

export type CaseName = keyof typeof CASES;

const ACCESS = {
  list: () => [CanList('post', 'read')],
  one: () => [Can('post', 'read', { id: () => 1 })],
  serves: () => [Authenticated(), Serves('post')],
  nothing: () => [Authenticated()],
  meant: () => [Authenticated(), Serves(false)],
};

/** Makes a class `Posts` with a method for each case. */
export function classFor(
  bind: (name: CaseName, one: Case) => MethodDecorator,
  mark: ClassDecorator = Controller(),
  send = (answer: unknown): unknown => answer,
): Type {
  class Posts {}
  for (const [name, one] of Object.entries(CASES) as [CaseName, Case][]) {
    const { [name]: value } = { [name]: (where: any) => send(one.answer(where)) };
    const descriptor = { value, configurable: true, writable: true };
    Object.defineProperty(Posts.prototype, name, descriptor);
    Reflect.defineMetadata('design:paramtypes', [], Posts.prototype, name);
    if (one.access === 'list') Where()(Posts.prototype, name, 0);
    const decorators = [...ACCESS[one.access](), Changes(false), bind(name, one)];
    const decorated = Reflect.decorate(decorators as any, Posts.prototype, name, descriptor);
    Object.defineProperty(Posts.prototype, name, decorated);
  }
  mark(Posts);
  return Posts;
}

/** One app, on one transport. */
export interface Peer {
  nest: { get(token: typeof AccessReport): AccessReport };
  logs: string[];
  /** What was served, or the code of the denial. `text` is all that arrived. */
  call(name: CaseName, caller: object): Promise<{ data?: unknown; code?: string; text: string }>;
  close(): Promise<unknown>;
}

export interface Setup {
  providers: Type[];
  options: typeof options & { strict: StrictOption };
}

interface Manner {
  /** It leaves out what may not be served, where the others refuse the whole answer. */
  leavesOut?: boolean;
}

export function describeAnswers(
  transport: string,
  start: (setup: Setup) => Promise<Peer>,
  { leavesOut }: Manner = {},
): void {
  const LEVELS = [
    { title: `strict: '0.3'`, strict: '0.3', hasList: true },
    { title: 'strict: true', strict: true, hasList: true },
    { title: 'a policy with no field list', strict: false, hasList: false },
  ] as const;

  describe.each(LEVELS)(`answers on ${transport}, with $title`, ({ strict, hasList }) => {
    let peer: Peer;
    beforeAll(async () => {
      const providers = [postPolicy(hasList ? {} : { fields: undefined })];
      peer = await start({ providers, options: { ...options, strict } });
    }, 60_000);
    afterAll(() => peer.close());

    const idsOf = async (name: CaseName, who = ann) => {
      const { data, code } = await peer.call(name, who);
      return code ?? [data].flat().flatMap((row: any) => row?.id ?? []);
    };
    const linesOf = (name: CaseName) => peer.logs.filter((line) => line.includes(`Posts.${name}`));

    it('serves what is proved, with no finding', async () => {
      expect(await idsOf('list')).toEqual([1, 2]);
      expect(await idsOf('listOfDtos')).toEqual([1, 2]);
      expect(await idsOf('checked')).toEqual([1]);
      expect(await idsOf('readable')).toEqual([2]);
      expect(await idsOf('meant')).toEqual([2]);
      expect(await idsOf('servesAbroad', support)).toEqual([4]);
      if (hasList && !leavesOut) expect((await peer.call('list', ann)).data).toEqual(SERVED);
      expect(peer.logs.join('\n')).not.toMatch(/answer_unproved|row_undeclared|answer_forbidden/);
    });

    it.each<[CaseName, number, number[]]>([
      ['listWithDraft', 3, [1, 2]],
      ['listWithAbroad', 4, [1, 2]],
      ['dtosWithDraft', 3, [1, 2]],
      ['abroad', 4, []],
      ['servesAbroad', 4, []],
    ])('never sends the forbidden row of %s', async (name, id, rest) => {
      const { text, code } = await peer.call(name, ann);
      expect(text).not.toContain(`Title ${id}`);
      if (leavesOut) return expect(await idsOf(name)).toEqual(rest);
      expect(code).toBe('answer_forbidden');
      expect(linesOf(name).at(-1)).toMatch(
        new RegExp(
          `^error: Posts.${name} denied to 'ann': answer_forbidden: .* post "${id}", which`,
        ),
      );
    });

    it('reports a row of the tenant that fails its rule, outside a list', async () => {
      const isGuardedType = leavesOut && hasList;
      if (isGuardedType) return expect(await idsOf('draft')).toEqual([]);
      const expected = strict === '0.3' ? 'answer_forbidden' : [3];
      expect([await idsOf('draft'), await idsOf('draft')]).toEqual([expected, expected]);
      expect(linesOf('draft').filter((line) => /^warn.*unproved/.test(line))).toEqual([
        expect.stringMatching(/post "3", which fails 'read'.*\[answer_unproved\]$/),
      ]);
    });

    it.each<CaseName>(['undeclared', 'thrown'])(
      `looks for the row of %s at '0.3'`,
      async (name) => {
        const { text, code } = await peer.call(name, ann);
        const places = peer.nest
          .get(AccessReport)
          .findings()
          .flatMap((finding) => (finding.code === 'row_undeclared' ? finding.place : []));
        if (strict !== '0.3') return expect([places, code]).toEqual([[], undefined]);
        expect([code, text.includes('Title 3')]).toEqual(['answer_forbidden', false]);
        expect(places).toContain(`Posts.${name}`);
      },
    );
  });
}
