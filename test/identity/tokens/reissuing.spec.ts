import type { Identity, JwtOptions } from 'nestjs-authz';
import { startTokenApp } from '../../harness/token-app.js';
import { SECRET } from '../../harness/tokens.js';

const NOTHING = { roles: [], permissions: [], scopes: [] };

async function reissue(identity: Omit<Identity, 'id'>, selectors?: JwtOptions['claims']) {
  const app = await startTokenApp({ jwt: { secret: SECRET, claims: selectors } });
  const token = await app.tokens.issue({ id: 'ann', ...identity });
  const { body } = await app.send('GET /me', token).expect(200);
  return { ...body, admin: await app.status('GET /admin', token) };
}

describe('a token that is issued with the claims of an older one', () => {
  it.each<[Record<string, unknown>, JwtOptions['claims']]>([
    [{ roles: ['admin'], permissions: ['a:b'], scope: 'x' }, undefined],
    [{ role: 'admin', permissions: { a: { b: true } }, scp: ['x'] }, undefined],
    [
      { realm: { roles: ['admin'] }, app: { can: ['a:b'] }, scope: 'x' },
      { roles: 'realm.roles', permissions: ['app', 'can'] },
    ],
  ])('keeps what %j grants, unless the identity says otherwise', async (claims, selectors) => {
    const kept = { id: 'ann', roles: ['admin'], permissions: ['a:b'], scopes: ['x'], admin: 200 };
    const lost = { id: 'ann', ...NOTHING, admin: 403 };
    expect(await reissue({ claims }, selectors)).toEqual(kept);
    expect(await reissue({ claims, ...NOTHING }, selectors)).toEqual(lost);
    expect(await reissue({ claims, roles: undefined }, selectors)).toEqual({
      ...kept,
      roles: [],
      admin: 403,
    });
  });

  it('is not issued if a selector function would find a role that the identity has lost', async () => {
    const selectors = { roles: (claims: Record<string, unknown>) => claims.groups };
    await expect(reissue({ roles: [], claims: { groups: ['admin'] } }, selectors)).rejects.toThrow(
      'would not give back its roles',
    );
    expect(await reissue({ roles: [] }, selectors)).toMatchObject({ roles: [], admin: 403 });
  });
});
