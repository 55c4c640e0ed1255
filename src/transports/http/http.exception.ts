import {
  BadRequestException,
  ForbiddenException,
  type HttpException,
  InternalServerErrorException,
  NotFoundException,
  ServiceUnavailableException,
  UnauthorizedException,
} from '@nestjs/common';
import { STATUS_CODES } from 'node:http';
import type { Denial } from '../../core/errors/denial.js';

const EXCEPTIONS = {
  400: BadRequestException,
  401: UnauthorizedException,
  403: ForbiddenException,
  404: NotFoundException,
  500: InternalServerErrorException,
  503: ServiceUnavailableException,
};

/** Nest's usual error body, plus `code`. */
export function toErrorBody({ status, message, code, fields }: Denial): Record<string, unknown> {
  return {
    statusCode: status,
    message,
    error: STATUS_CODES[status],
    code,
    ...(fields && { fields }),
  };
}

export function httpException(denial: Denial): HttpException {
  return new EXCEPTIONS[denial.status](toErrorBody(denial));
}
