// Under `@Serves(resource, { id: 'column' })`, the `id` of an answer is not the primary key, and no
// rule may be decided on the row whose primary key happens to equal it.
import { andThen, inTurn } from '../maybe-promise.js';
import type { Outcome } from '../policies/decide-lists.js';
import type { Source } from '../policies/source.js';
import type { Condition } from '../rules/condition.js';
import { readField, toText } from '../values.js';
import type { Candidate, Outcomes, RuleTester } from './level.js';

/** Gives a tester that decides on what the objects hold and, where that is not enough, on the rows that the column finds. */
export function identifyByColumn(tester: RuleTester, column: string): RuleTester {
  return {
    test(rules, type, candidates, tellsGone) {
      const renamed = candidates.map((one) => ({ object: moveId(one, column) }));
      return andThen(tester.test(rules, type, renamed, tellsGone), (outcomes) => {
        const { source } = type;
        const proved = tellsGone && outcomes[rules.indexOf(tellsGone)];
        const isDecided =
          !proved?.includes('fails') && !outcomes.some((ofRule) => ofRule.includes('unknown'));
        if (isDecided || !source) return outcomes;

        const ids = renamed.map(({ object }) => toText(readField(object, column)));
        return loadRows(source, column, ids).then(async (found): Promise<Outcomes> => {
          const stored = renamed.map((one, at) => {
            const [row, another] = found[at] ?? [];
            return row && !another ? { object: row } : one;
          });
          const isGone = (at: number, outcome: Outcome): boolean =>
            outcome === 'unknown' && found[at]?.length === 0;
          const again = await tester.test(rules, type, stored, tellsGone);
          return again.map((ofRule) => ofRule.map((one, at) => (isGone(at, one) ? 'gone' : one)));
        });
      });
    },
  };
}

/** Gives the object with its `id` under the name of the column. A row that a serializer got has both already. */
function moveId({ object, data }: Candidate, column: string): unknown {
  const id = toText(readField(object, 'id'));
  const value = readField(object, column);
  const sent = value ?? readField(data ?? object, 'id');
  if (id === undefined || id !== toText(sent) || column === 'id') return object;
  // They are defined and not assigned, since a setter would change the handler's object.
  return Object.create(object as object, {
    id: { value: undefined },
    [column]: { value: sent, enumerable: true },
  }) as object;
}

/** For each id, the rows that have it. There is no list for an object with no id. */
export async function loadRows(
  source: Source,
  field: string,
  ids: readonly (string | undefined)[],
  within?: Condition,
): Promise<(unknown[] | undefined)[]> {
  const asked = [...new Set(ids)].filter((id) => id !== undefined);
  const loadOne = async (id: string): Promise<unknown[]> => {
    const row = await source.load(id, field);
    return row === undefined ? [] : [row];
  };
  const found = await (source.loadMany?.(asked, { field, within }) ?? inTurn(asked, loadOne));
  const byId = new Map<unknown, unknown[] | undefined>(asked.map((id, at) => [id, found[at]]));
  return ids.map((id) => byId.get(id));
}
