import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { aText } from '../../core/errors/option-checks.js';
import { readField } from '../../core/values.js';
import type { Extractor } from './extractors.js';

/**
 * Reads a field of a message's payload, for transports that have no headers, such as TCP and Redis.
 * It reads nothing from an HTTP request, a GraphQL operation or a socket.
 *
 * @example
 * jwt: { secret, from: [fromBearer(), fromPayload('token')] }
 */
export function fromPayload(field: string): Extractor {
  const problems = aText(field, 'fromPayload(): the field');
  if (problems.length > 0) throw new AuthzConfigurationError(problems);
  // `extract` refuses a value that is not a string.
  return (call) => {
    if (!call.credentialFields) return undefined;
    call.credentialFields.push(field);
    return readField(call.params, field) as string | undefined;
  };
}
