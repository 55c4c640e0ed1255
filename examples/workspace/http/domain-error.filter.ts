import { type ArgumentsHost, Catch, HttpException } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { DomainError } from '../domain/errors.js';

const STATUS = { invalid: 400, not_allowed: 403, not_found: 404 };

/** The one place where the domain's errors become responses. */
@Catch(DomainError)
export class DomainErrorFilter extends BaseExceptionFilter {
  override catch({ kind, message }: DomainError, host: ArgumentsHost) {
    const statusCode = STATUS[kind];
    super.catch(new HttpException({ statusCode, message, code: kind }, statusCode), host);
  }
}
