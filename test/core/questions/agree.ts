import type { AuthzService, Explanation, Principal, Rule } from 'nestjs-authz';

/** How often each kind of answer came. Agreement is cheap where nothing or everything passes. */
export const makeTally = () => ({ split: 0, named: 0, withNeeds: 0, unlisted: 0 });

/** Holds `explain`, `whoCan` and `filterPrincipals` to a loop over `can`, and gives who passes. */
export async function expectQuestionsAgree(
  authz: AuthzService,
  principals: (Principal | undefined)[],
  rule: Rule,
  object: any,
  about: { tenant: string | undefined; name: string; tally: ReturnType<typeof makeTally> },
): Promise<boolean[]> {
  const { tenant, name, tally } = about;
  const agree = (what: string, got: unknown, expected: unknown) =>
    expect(`${name}, ${what}: ${got}`).toBe(`${name}, ${what}: ${expected}`);
  const passes: boolean[] = [];
  for (const principal of principals) passes.push(await authz.can(principal, rule, object));
  if (new Set(passes).size > 1) tally.split++;

  const kept = await authz.filterPrincipals(principals, rule, object);
  const keptEach = principals.map((one) => kept.includes(one));
  agree('filterPrincipals', keptEach, passes);

  const entries = await authz.whoCan(rule, object);
  if (entries.some(({ id }) => id !== undefined)) tally.named++;
  if (entries.some(({ needs }) => needs && needs !== rule)) tally.withNeeds++;
  if (entries.some(({ needs }) => needs === rule)) tally.unlisted++;
  for (const [index, principal] of principals.entries()) {
    const tree = await authz.explain(principal, rule, object);
    agree(`explain for ${principal?.id}\n${tree}\n`, tree.result === 'holds', passes[index]);
    expect({ tree: String(tree), wrong: listContradictions(tree) }).toMatchObject({ wrong: [] });

    let isLetIn = false;
    for (const { id, needs } of entries) {
      if (id === undefined || id === principal?.id)
        isLetIn ||= !needs || (await authz.can(principal, needs, object));
    }
    // The entries speak of callers in the object's tenant. Of others, none who passes is left out.
    const isInTenant =
      principal !== undefined && principal.tenant === tenant && tenant !== undefined;
    if (isInTenant || passes[index])
      agree(`whoCan for ${principal?.id}, ${JSON.stringify(entries)}`, isLetIn, passes[index]);
  }
  return passes;
}

/** The parts whose mark does not follow from those below them. Below a `through`, each part may speak of another row. */
function listContradictions({ rule, result, parts }: Explanation): string[] {
  if (rule.kind === 'through' || result === 'skipped') return [];
  const results = parts.map((part) => part.result);
  const isTenantTest = (part: Explanation) => part.rule.kind === 'is';
  const all = (wanted: string) => results.length > 0 && results.every((one) => one === wanted);
  const expected = {
    anyOf: results.includes('holds') ? 'holds' : all('fails') ? 'fails' : undefined,
    allOf: results.includes('fails') ? 'fails' : all('holds') ? 'holds' : undefined,
    not: all('holds') ? 'fails' : all('fails') ? 'holds' : undefined,
    can: all('holds') ? 'holds' : all('fails') ? 'fails' : undefined,
  }[rule.kind as 'not'];
  const isWrong = expected && expected !== result && !parts.some(isTenantTest);
  return [...(isWrong ? [`${rule.kind} is ${result}`] : []), ...parts.flatMap(listContradictions)];
}
