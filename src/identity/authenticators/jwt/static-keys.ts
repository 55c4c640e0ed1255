import { createPublicKey, type KeyObject } from 'node:crypto';
import { AuthzConfigurationError } from '../../../core/errors/configuration.js';
import { InvalidCredentialsError } from '../../../core/errors/denial.js';
import { andThen, firstOtherThan } from '../../../core/maybe-promise.js';
import type { JwtAlgorithm, JwtOptions } from './jwt.options.js';
import {
  asymmetricKeys,
  isSameKey,
  KeyError,
  listAlgorithms,
  secretKey,
  withoutPss,
} from './keys.js';
import { type KeySource, VerifyingKey } from './verifying-key.js';

interface StaticKeys {
  readonly source: KeySource;
  readonly verifying: readonly KeyObject[];
  readonly algorithms: readonly JwtAlgorithm[];
  readonly signing: { readonly key: KeyObject; readonly algorithm: JwtAlgorithm } | undefined;
}

/** Parses the keys of valid options, once: `JwtService` would parse a string on every call. */
export function staticKeys(
  { secret, publicKey, privateKey, algorithms }: JwtOptions,
  place: string,
): StaticKeys {
  /** Runs a step, and names this option in its mistake. */
  const at = <T>(option: string, parse: () => T): T => {
    try {
      return parse();
    } catch (error) {
      throw error instanceof KeyError
        ? new AuthzConfigurationError([`${place}.${option} ${error.message}.`])
        : error;
    }
  };
  let signing: KeyObject | undefined;
  if (secret) signing = at('secret', () => secretKey(secret));
  else if (privateKey)
    signing = at('privateKey', () => onlyOne(asymmetricKeys(privateKey, 'private')));
  const derived = signing?.type === 'private' ? createPublicKey(signing) : signing;
  const verifying = at('publicKey', () => {
    const keys = publicKey ? asymmetricKeys(publicKey, 'public') : [derived as KeyObject];
    if (derived && !keys.some((key) => isSameKey(key, derived)))
      throw new KeyError('does not belong to privateKey. Pass one pair');
    return keys;
  });
  const allowed = at(publicKey ? 'publicKey' : 'privateKey', () => [
    ...new Set(verifying.flatMap(listAlgorithms)),
  ]);
  const chosen = [algorithms ?? allowed].flat() as JwtAlgorithm[];
  const chosenFor = (key: KeyObject): JwtAlgorithm[] =>
    chosen.filter((name) => listAlgorithms(key).includes(name));
  const unfit = chosen.find((algorithm) => !allowed.includes(algorithm));
  if (unfit) {
    throw new AuthzConfigurationError([
      `${place}.algorithms has '${unfit}', and the key allows only ${allowed.join(', ')}.`,
    ]);
  }
  if (verifying.some((key) => chosenFor(key).length === 0))
    throw new AuthzConfigurationError([`${place}.algorithms has none for a key of publicKey.`]);
  return {
    source: toKeySource(verifying.map((key) => new VerifyingKey(withoutPss(key), chosenFor(key)))),
    verifying,
    algorithms: chosen,
    signing: signing && {
      key: withoutPss(signing),
      algorithm: chosenFor(signing)[0] as JwtAlgorithm,
    },
  };
}

function onlyOne([key, another]: readonly KeyObject[]): KeyObject {
  if (another) throw new KeyError('holds two keys, and only one can sign. Keep that one');
  return key as KeyObject;
}

/** Tries each key that allows the token's algorithm. */
function toKeySource(keys: readonly VerifyingKey[]): KeySource {
  return {
    current: () => keys,
    verify(token, { alg }) {
      const fitting = keys.filter((key) => key.allows(alg));
      if (fitting.length === 0) throw new InvalidCredentialsError('invalid algorithm');
      return andThen(
        firstOtherThan(false, fitting, (key) => key.verifies(token)),
        (valid) => {
          if (!valid) throw new InvalidCredentialsError('invalid signature');
          return keys;
        },
      );
    },
  };
}
