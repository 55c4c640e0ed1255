const ACCESS = /^(bearer|access([ _]?token)?|at\+jwt)$/i;
const OTHER = /^(refresh|offline|id)([ _-]?token)?$/i;
const KIND_FIELD = /^(type|kind|use|usage|token_?(type|name|kind|use|usage))$/i;

/** What an answer says in the usual fields about the kind of its token. */
export function kindsIn({ token_type, token_use, typ }: Record<string, unknown>): unknown[] {
  return [token_type, token_use, typ].filter(Boolean);
}

/** Servers call refresh tokens and ID tokens active too. This is true where the answer shows one. */
export function isOtherKind(answer: Record<string, unknown>, token: string): boolean {
  const { token_type, jti, aud, device_id, acr } = answer;
  return (
    !kindsIn(answer).every((kind) => ACCESS.test(kind as string)) ||
    Object.entries(answer).some(([key, value]) => KIND_FIELD.test(key) && matches(OTHER, value)) ||
    // Okta calls every token Bearer. Its jti names the kind, and a refresh token may have only a device.
    matches(/^(RT|ID)\./, jti) ||
    (token_type === 'Bearer' && device_id !== undefined && (jti ?? aud) === undefined) ||
    // authentik answers alike for both kinds, but only its access tokens are JWTs.
    (matches(/^goauthentik\.io\//, acr) && !token.includes('.'))
  );
}

function matches(pattern: RegExp, value: unknown): boolean {
  return typeof value === 'string' && pattern.test(value);
}
