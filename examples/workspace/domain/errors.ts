export abstract class DomainError extends Error {
  abstract readonly kind: 'invalid' | 'not_allowed' | 'not_found';
}

export class InvalidError extends DomainError {
  readonly kind = 'invalid';
}

export class NotAllowedError extends DomainError {
  readonly kind = 'not_allowed';
}

export class NotFoundError extends DomainError {
  readonly kind = 'not_found';
}
