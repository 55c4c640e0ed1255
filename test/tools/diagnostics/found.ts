import { AccessReport } from 'nestjs-authz';
import { type AppSpec, startApp, type TestApp } from '../../harness/app.js';

/** Each finding of an app as `code:place`, the form that `strict.allow` takes. */
export function foundIn({ nest }: TestApp): string[] {
  return nest
    .get(AccessReport)
    .findings()
    .filter(({ code }) => code !== 'token_without_expiry') // The harness signs with no exp.
    .map(({ code, place }) => `${code}:${place}`);
}

export async function found(spec: AppSpec): Promise<string[]> {
  const app = await startApp(spec);
  const all = foundIn(app);
  await app.close();
  return all;
}

export const TENANTS = {
  of: (call: { header(name: string): string | undefined }) => call.header('x-org-id'),
  grants: () => ({ roles: ['admin'] }),
  grantable: { roles: ['admin'] },
};
