import { Context, Parent, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql';
import DataLoader from 'dataloader';
import { Allow, Authenticated, check, DECISION_CHANNEL, Public, Roles } from 'nestjs-authz';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { bearer, codesOf, DRIVERS, type GraphqlApp, startGraphql } from '../../harness/graphql.js';
import { secondsFromNow } from '../../harness/tokens.js';

/** A token with no `exp` would put a warning into the log of whichever test came first. */
const exp = secondsFromNow(3600);
const ANN = { sub: 'ann', exp };
const typeDefs = `
  type Item { id: Int, price: Int, cost: Int, liked: Boolean, own: Boolean, odd: Boolean }
  type Query { items(count: Int): [Item], report: Int }
  type Subscription { pages: [Item] }`;

/** Each item's answer comes in a turn of its own, as from a database. */
const isEven = check('even', async ({ call }) => {
  const { id } = call?.parent as { id: number };
  for (let turn = 0; turn < id; turn++) await nextTurn();
  return id % 2 === 0;
});

const isOdd = check('odd', ({ call }) => nextTurn((call?.parent as { id: number }).id % 2 === 1));

@Resolver('Item')
class Items {
  @Public() @Query() items(_: unknown, { count }: { count: number }) {
    return Array.from({ length: count }, (_, id) => ({ id }));
  }
  @Roles('admin') @Query() report() {}
  @Allow(isEven) @ResolveField() price(@Parent() { id }: any, @Context() { prices }: any) {
    return prices.load(id);
  }
  @Roles('admin') @ResolveField() cost() {}
  @Allow(isOdd) @ResolveField() odd() {
    return true;
  }
  @Public() @Subscription() async *pages() {
    for (let event = 0; event < 2; event++) yield { pages: this.items(null, { count: 600 }) };
  }
}

@Authenticated()
class SignedIn {}

@Resolver('Item')
class Likes extends SignedIn {
  @ResolveField() liked() {}
  @Roles('admin') @ResolveField() own() {}
}

describe.each(
  DRIVERS.flatMap((driver) => [[], ['guards']].map((enhancers) => ({ driver, enhancers }))),
)('$driver, with enhancers $enhancers', ({ driver, enhancers }) => {
  const batches: (readonly number[])[] = [];
  let app: GraphqlApp;
  beforeAll(async () => {
    const load = async (ids: readonly number[]) => (batches.push(ids), ids);
    const context = () => ({ prices: new DataLoader(load) });
    const graphql = { typeDefs, context, fieldResolverEnhancers: enhancers };
    app = await startGraphql({ driver, graphql, providers: [Items, Likes] });
  });
  beforeEach(() => void (app.logs.length = 0));

  it('keeps one DataLoader batch under a rule that waits', async () => {
    const { data } = await app.ask('{ items(count: 6) { price } }', ANN);
    expect(data.items.map(({ price }: any) => price)).toEqual([0, null, 2, null, 4, null]);
    expect(batches).toEqual([[0, 2, 4]]);
  });

  it('logs one line for a field that is denied on 1,000 items, in each operation', async () => {
    let denials = 0;
    const count = (event: any) => void (event.allowed || denials++);
    subscribe(DECISION_CHANNEL, count);
    const answer = await app.ask('{ items(count: 1000) { cost } }', ANN);
    unsubscribe(DECISION_CHANNEL, count);
    expect([codesOf(answer).length, denials]).toEqual([1000, 1000]);
    expect(app.logs).toEqual([expect.stringMatching(/^debug: Items.cost denied to 'ann'/)]);
    await app.ask('{ items(count: 2) { cost } a: report b: report }', ANN);
    expect(app.logs).toHaveLength(4);
  });

  it('past 1,000 denials still serves what is allowed, and reports each new kind', async () => {
    const denied: string[] = [];
    const note = (event: any) => void (event.allowed || denied.push(event.endpoint));
    subscribe(DECISION_CHANNEL, note);
    const query = '{ items(count: 2500) { id cost odd } last: items(count: 1) { own } }';
    const { data, errors = [] } = await app.ask(query, ANN);
    unsubscribe(DECISION_CHANNEL, note);
    const expected = (id: number) => ({ id, cost: null, odd: id % 2 === 1 ? true : null });
    expect(data.items).toEqual(Array.from({ length: 2500 }, (_, id) => expected(id)));
    expect(new Set(denied)).toEqual(new Set(['Items.cost', 'Items.odd', 'Likes.own']));
    expect(denied.length).toBeLessThanOrEqual(1002);
    const notices = errors.filter(({ message }) => message.startsWith('Too many fields'));
    expect([codesOf({ errors: notices }), errors.length]).toEqual([
      ['FORBIDDEN forbidden'],
      denied.length + 1,
    ]);
  });

  it('refuses the aliases past 100 of a field, once very many of its checks wait', async () => {
    const fields = Array.from({ length: 110 }, (_, index) => `a${index}: odd`).join(' ');
    const countServed = async (count: number) => {
      const { data } = await app.ask(`{ items(count: ${count}) { ${fields} } }`, ANN);
      return Object.values(data.items.at(-1)).filter(Boolean).length;
    };
    expect([await countServed(2), await countServed(22)]).toEqual([110, 100]);
  });

  it('counts the denials of each event of a subscription apart', async () => {
    const events = app.connect(bearer(ANN)).open('subscription { pages { cost } }');
    for (let event = 0; event < 2; event++) expect(codesOf(await events.next())).toHaveLength(600);
  });

  it('names the class whose declaration closed a field', async () => {
    await app.ask('{ items(count: 1) { liked own } }');
    expect(app.logs).toEqual([
      expect.stringMatching(
        /^debug: Likes.liked denied .*@Authenticated\(\) from the class SignedIn/,
      ),
      expect.stringMatching(/^debug: Likes.own denied .*no credential was sent$/),
    ]);
  });
});
