// Each line that ends in a comment lacks an await, and the comment names the rule that must report it.

import { ForbiddenException } from '@nestjs/common';
import { type AuthzService, type Principal, role } from 'nestjs-authz';

const rule = role('editor');

export function forgetful(authz: AuthzService, principal: Principal) {
  if (!authz.can(principal, rule)) throw new ForbiddenException(); // no-misused-promises
  authz.authorize(principal, rule); // no-floating-promises
}

export async function careful(authz: AuthzService, principal: Principal) {
  if (!(await authz.can(principal, rule))) throw new ForbiddenException();
  await authz.authorize(principal, rule);
}
