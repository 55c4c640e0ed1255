import type { ExistingProvider } from '@nestjs/common';
import { AuthzConfigurationError } from './core/errors/configuration.js';
import {
  AuthUnavailableError,
  DenialError,
  InvalidCredentialsError,
} from './core/errors/denial.js';
import { CheckedIdentity } from './core/principal/identity.js';
import { JwtAuthenticator } from './identity/authenticators/jwt/jwt.authenticator.js';
import { PassportAuthenticator } from './identity/authenticators/passport/passport.authenticator.js';
import { MessageCall } from './nest/message.call.js';
import { AuthzService } from './nest/services/authz.service.js';
import { ImpersonationService } from './nest/services/impersonation.service.js';
import { RelationRegistry } from './nest/services/relation.registry.js';
import { TokenService } from './nest/services/token.service.js';
import { AccessReport } from './tools/report/access-report.js';

// An ESM app that uses a CommonJS library, or the other way round, loads both builds of this package.
// A library may also bring an older version, so the names here, and the members of these classes, stay.

type Class = abstract new (...args: never[]) => object;
type Copy = Record<'services' | 'values', Record<string, Class | undefined>>;

const own: Copy = {
  services: { AuthzService, TokenService, ImpersonationService, RelationRegistry, AccessReport },
  /** What one build may make and the other test with `instanceof`. */
  values: {
    DenialError,
    InvalidCredentialsError,
    AuthUnavailableError,
    AuthzConfigurationError,
    CheckedIdentity,
    MessageCall,
    JwtAuthenticator,
    PassportAuthenticator,
  },
};

const COPIES = Symbol.for('nestjs-authz:copies');
const copies = ((globalThis as { [COPIES]?: Copy[] })[COPIES] ??= []);
// With one copy, `instanceof` stays as it is, and as fast.
if (copies.push(own) > 1) copies.forEach(acceptOthers);

function acceptOthers({ values }: Copy): void {
  for (const [name, type] of Object.entries(values)) {
    const kin = copies.flatMap((copy) => copy.values[name] ?? []);
    Object.defineProperty(type, Symbol.hasInstance, {
      configurable: true,
      value(this: Class, value: unknown) {
        // A subclass inherits this method, and takes only its own instances.
        return (this === type ? kin : [this]).some((one) =>
          Function.prototype[Symbol.hasInstance].call(one, value),
        );
      },
    });
  }
}

/** Lets a class inject a service by the other build's name for it. */
export function aliasesForOtherCopies(): ExistingProvider[] {
  return copies
    .filter((copy) => copy !== own)
    .flatMap(({ services }) => Object.entries(services))
    .flatMap(([name, provide]) => {
      const useExisting = own.services[name];
      return provide && useExisting ? { provide, useExisting } : [];
    });
}
