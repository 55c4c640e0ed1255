import {
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  type JsonWebKey,
  KeyObject,
  X509Certificate,
} from 'node:crypto';

export type KeyInput = string | Buffer | KeyObject;

const PEM = /-----BEGIN ([A-Z0-9 ]+)-----([^]*?)-----END \1-----/g;
const LABELS = {
  public: ['PUBLIC KEY', 'RSA PUBLIC KEY', 'CERTIFICATE'],
  private: ['PRIVATE KEY', 'RSA PRIVATE KEY', 'EC PRIVATE KEY'],
};
const CURVES: Record<string, string> = {
  prime256v1: 'ES256',
  secp384r1: 'ES384',
  secp521r1: 'ES512',
};
const PSS = ['PS256', 'PS384', 'PS512'];
const SEQUENCE = 0x30;

type KeyType = keyof typeof LABELS;

/** Thrown with a sentence that continues the name of the option. It never quotes the key. */
export class KeyError extends Error {}

/** Every key of the input, each once. */
export function asymmetricKeys(input: KeyInput, type: KeyType): KeyObject[] {
  if (input instanceof KeyObject) return [input.type === type ? input : parse(input, type)];
  const blocks = findPemBlocks(input);
  if (blocks.length === 0) return [bareKey(input, type)];
  if (blocks.some((block) => block.includes('ENCRYPTED')))
    throw new KeyError('is encrypted. Pass createPrivateKey({ key, passphrase })');
  const label = type === 'public' ? /^[^\n]*(KEY|CERTIFICATE)-/ : /^[^\n]*PRIVATE KEY-/;
  const wanted = blocks.filter((block) => label.test(block));
  if (wanted.length === 0) throw unreadable(type);
  const parsed = wanted.map((block) => ({ block, key: parse(block, type) }));
  const authorities = findAuthorities(wanted);
  const keys = parsed.filter(({ block }) => !authorities.includes(block)).map(({ key }) => key);
  return keys.filter((key, index) => keys.findIndex((other) => isSameKey(key, other)) === index);
}

/** `equals` on keys of two types leaves an error in OpenSSL's queue, which fails a later call. */
export function isSameKey(a: KeyObject, b: KeyObject): boolean {
  return a.asymmetricKeyType === b.asymmetricKeyType && a.equals(b);
}

/** The algorithms that a key allows, the usual one first. */
export function listAlgorithms(key: KeyObject): string[] {
  if (key.type === 'secret') return ['HS256', 'HS384', 'HS512'];
  const { modulusLength = 0, namedCurve = '', hashAlgorithm } = key.asymmetricKeyDetails ?? {};
  if (key.asymmetricKeyType === 'rsa' || key.asymmetricKeyType === 'rsa-pss') {
    if (modulusLength < 2048)
      throw new KeyError(`has ${modulusLength} bits. An RSA key needs 2048 or more`);
    if (key.asymmetricKeyType === 'rsa') return ['RS256', 'RS384', 'RS512', ...PSS];
    const allowed = PSS.filter((name) => !hashAlgorithm || hashAlgorithm === `sha${name.slice(2)}`);
    if (allowed.length > 0) return allowed;
    throw new KeyError('is an RSA-PSS key for a hash other than SHA-256, SHA-384 and SHA-512');
  }
  if (key.asymmetricKeyType === 'ed25519') return ['EdDSA'];
  const algorithm = CURVES[namedCurve];
  if (!algorithm)
    throw new KeyError(
      'is of a type that is not supported. Use RSA, P-256, P-384, P-521 or Ed25519',
    );
  return [algorithm];
}

/**
 * An RSA-PSS key as the plain RSA key inside it, since jsonwebtoken refuses one that names no hash.
 * Node has no such export, but the key's DER ends with it: the inner sequence that runs to the end.
 */
export function withoutPss(key: KeyObject): KeyObject {
  if (key.asymmetricKeyType !== 'rsa-pss') return key;
  const isPublic = key.type === 'public';
  const der = key.export({ format: 'der', type: isPublic ? 'spki' : 'pkcs8' });
  const start = der.findIndex(
    (byte, at) => at > 0 && byte === SEQUENCE && der.readUInt16BE(at + 2) === der.length - at - 4,
  );
  const inner = { key: der.subarray(start), format: 'der', type: 'pkcs1' } as const;
  return isPublic ? createPublicKey(inner) : createPrivateKey(inner);
}

/** Mends what env files do to PEM: quotes, a BOM, literal `\n`, CRLF or spaces for line breaks, base64 of it all. */
function findPemBlocks(input: string | Buffer): string[] {
  const text = input.toString();
  const decoded = text.includes('-----BEGIN') ? text : Buffer.from(text, 'base64').toString();
  return Array.from(decoded.replace(/\\+[rn]/g, '\n').matchAll(PEM), ([, label = '', body = '']) =>
    formatPem(label, body),
  );
}

function formatPem(label: string, body: string): string {
  const lines = body.replace(/\s+/g, '').replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

/** A key with no PEM lines around it: base64, as Keycloak shows it, the bytes of a DER file, or a JWK. */
function bareKey(input: string | Buffer, type: KeyType): KeyObject {
  const text = input.toString().trim();
  const isDer = Buffer.isBuffer(input) && input[0] === SEQUENCE;
  const body = isDer ? input.toString('base64') : text.replace(/\\+[rn]|["']/g, '');
  const readings = [
    ...LABELS[type].map((label) => () => parse(formatPem(label, body), type)),
    () => parse({ key: JSON.parse(text) as JsonWebKey, format: 'jwk' }, type),
  ];
  for (const read of readings) {
    try {
      return read();
    } catch {
      // It may be of the next kind.
    }
  }
  throw new KeyError(
    'has no -----BEGIN ...----- and -----END ...----- lines, and is no key in base64 or as a JWK. Pass the whole key, not its path',
  );
}

/** The certificates after the first. Their keys vouch for that one, and sign no tokens. */
function findAuthorities(blocks: readonly string[]): string[] {
  const pems = [...new Set(blocks.filter((block) => block.startsWith('-----BEGIN CERTIFICATE-')))];
  const [first, ...others] = pems.map((pem) => new X509Certificate(pem));
  const isAuthority = (one: X509Certificate): boolean =>
    [first, ...others].some((issued) => issued !== one && issued?.verify(one.publicKey));
  if (others.every(isAuthority)) return pems.slice(1);
  throw new KeyError(
    'holds certificates that are no chain, so it is unclear which sign tokens. Pass their PUBLIC KEY blocks',
  );
}

function parse(
  material: string | KeyObject | { key: JsonWebKey; format: 'jwk' },
  type: KeyType,
): KeyObject {
  try {
    return type === 'public' ? createPublicKey(material) : createPrivateKey(material as string);
  } catch {
    throw unreadable(type);
  }
}

function unreadable(type: KeyType): KeyError {
  return new KeyError(`cannot be read as a ${type} key. Check that it is whole, and of that kind`);
}

/** RFC 7518, 3.2: a key for HS256 is at least as long as the hash. */
export const LEAST_SECRET_BYTES = 32;

const LENGTH = '(?:[0-7].|81..|82....)';
/** In hex, the start of an SPKI key or a certificate that names RSA, EC, DSA or an Edwards curve. */
const SPKI = new RegExp(
  `^30${LENGTH}30.*06(?:092a864886f70d0101|0[78]2a8648ce3[8d]|032b65(?:6e|6f|70|71))`,
);
/** In hex, the start of a PKCS #1 public key: a sequence whose first item is a long modulus. */
const PKCS1 = /^30(?:81..|82....)02(?:81..|82....)00/;
const ARMOUR = /-{4,5} ?(BEGIN|END) [A-Z]|\b(ssh-(rsa|dss|ed25519)|ecdsa-sha2-\w+) AAAA|<Modulus>/;
const JWK = /\bkty\W+(RSA|EC|OKP)\b/;

export function secretKey(input: KeyInput): KeyObject {
  if (input instanceof KeyObject && !(input.type === 'secret' && input.symmetricKeySize))
    throw new KeyError('is not a secret key. Pass a public key as publicKey');
  const bytes = input instanceof KeyObject ? input.export() : Buffer.from(input as string);
  if (findPemBlocks(bytes).length > 0)
    throw new KeyError('holds a PEM key. Pass it as publicKey or privateKey');
  if (isPublicKey(bytes)) {
    throw new KeyError(
      'holds a public key, or a part of a key file, so anyone could sign tokens. Pass the whole key as publicKey',
    );
  }
  return input instanceof KeyObject ? input : createSecretKey(bytes);
}

/**
 * Whether these bytes spell a public key, whole or cut short, under up to two layers of base64 or hex.
 * Whoever knows that key could sign tokens with it, were it used as an HMAC secret.
 */
export function isPublicKey(bytes: Buffer, layers = 2): boolean {
  const text = bytes.toString('latin1').replace(/\\+[rn]/g, '\n');
  const start = bytes.subarray(0, 128).toString('hex');
  if (SPKI.test(start) || PKCS1.test(start) || ARMOUR.test(text)) return true;
  // With its private part, a JWK is as secret as any other text.
  if (JWK.test(text)) return !/["']d\\*["']/.test(text);
  if (layers === 0) return false;
  const hex = text.replace(/^0x|[\s:"']/g, '');
  return (
    isPublicKey(Buffer.from(text.replace(/[^\w+/-]/g, ''), 'base64'), layers - 1) ||
    isPublicKey(Buffer.from(hex, 'hex'), layers - 1)
  );
}
