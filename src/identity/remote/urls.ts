import { isIP } from 'node:net';
import type { OptionCheck } from '../../core/errors/option-checks.js';

/** Checks a URL that will be fetched. Whoever can alter plain http can sign in as anyone. */
export function aServerUrl(allowHttp: unknown): OptionCheck {
  return (value, place) => {
    const url = parseUrl(value);
    if (!url) return [`${place} must be an http or https URL, with no user name or password.`];
    return url.protocol === 'https:' || allowHttp === true || isLoopback(url)
      ? []
      : [`${place} is plain http. Use https, or set allowHttp: true on a network that you trust.`];
  };
}

/**
 * The `jwks_uri` of an issuer's discovery document, if it may be fetched: on the issuer's own origin,
 * or over https from a host name, since Google and Microsoft keep their keys on other hosts.
 */
export function discoveredUrl(value: unknown, issuer: string): URL | undefined {
  const url = parseUrl(value);
  if (!url || url.origin === new URL(issuer).origin) return url;
  const { protocol, hostname } = url;
  const isNamed = !isIP(hostname) && !/^\[|(^|\.)localhost\.?$/.test(hostname);
  return protocol === 'https:' && isNamed ? url : undefined;
}

/** Whether a token's `iss` may be fetched from as it is written. With `../..` or `?`, it would pass a test of its start and lead elsewhere. */
export function isIssuerUrl(value: string, allowHttp: unknown): boolean {
  if (value.length > 512 || /[?#]|%(2f|5c)|\.\.;/i.test(value)) return false;
  if (aServerUrl(allowHttp)(value, '').length > 0) return false;
  return [value, `${value}/`].includes(new URL(value).href);
}

export function parseUrl(value: unknown): URL | undefined {
  const url = typeof value === 'string' && URL.canParse(value) ? new URL(value) : undefined;
  return url && /^https?:$/.test(url.protocol) && !url.username && !url.password ? url : undefined;
}

function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}
