import { HttpException } from '@nestjs/common';
import type { Denial } from '../../core/errors/denial.js';

const CODES: Record<Denial['status'], string> = {
  400: 'BAD_USER_INPUT',
  401: 'UNAUTHENTICATED',
  403: 'FORBIDDEN',
  404: 'NOT_FOUND',
  500: 'INTERNAL_SERVER_ERROR',
  503: 'SERVICE_UNAVAILABLE',
};

/** `IntrinsicException` since Nest 11, and `Error` before. */
const Intrinsic = Object.getPrototypeOf(HttpException) as new (message: string) => Error;

/**
 * GraphQL takes `extensions` from any error. Nest logs each as a crash, but for an intrinsic one
 * (in Nest 10, an `HttpException`); and Nest 12's Apollo driver would replace an `HttpException`'s code.
 */
export function graphqlError({ message, status, code, fields }: Denial): Error {
  const error =
    Intrinsic.name === 'Error' ? new HttpException(message, status) : new Intrinsic(message);
  return Object.assign(error, {
    extensions: { code: CODES[status], authzCode: code, ...(fields && { fields }) },
  });
}
