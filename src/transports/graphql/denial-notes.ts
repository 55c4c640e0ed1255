import type { Call } from '../../core/call.js';
import type { Denial } from '../../core/errors/denial.js';
import { declaredOn } from '../../nest/decorators/declaration.js';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import type { Handler } from '../../nest/transport.js';
import { infoOf, operationOf } from './graphql.call.js';
import { hasRequest } from './graphql.request.js';

/** By operation, the denials of its nested fields that have a line in the log. */
const logged = new WeakMap<object, Set<string>>();

/** A nested field is denied once for each item of a list, and is logged once for its operation. */
export function denialNote(
  endpoint: Handler | undefined,
  { code }: Pick<Denial, 'code'>,
  { context }: Call,
): string | false {
  const args = context.getArgs<unknown[]>();
  const { path, parentType, fieldName } = infoOf(args);
  if (!path.prev) return '';
  const operation = operationOf(args);
  if (operation && hasRequest(operation)) {
    const seen = logged.get(operation) ?? new Set();
    const key = `${parentType.name}.${fieldName} ${endpoint?.type.name ?? ''} ${code}`;
    if (seen.has(key)) return false;
    logged.set(operation, seen.add(key));
  }
  return endpoint ? classNote(endpoint) : '';
}

/** It surprises that a resolver class closes its fields under a public query of another class. */
function classNote({ type, handler }: Handler): string {
  const chain = listPrototypes(type);
  if (chain.some((prototype) => declaredOn(prototype, handler).length > 0)) return '';
  const closing = chain.find((prototype) => declaredOn(prototype).length > 0);
  if (!closing) return '';
  const decorators = declaredOn(closing).map(({ decorator }) => `@${decorator}()`);
  return `. The field has ${decorators.join(' ')} from the class ${closing.constructor.name}: declare on the method to change that`;
}
