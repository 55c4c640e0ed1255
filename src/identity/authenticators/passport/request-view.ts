import { ModulesContainer } from '@nestjs/core';
import type { Call } from '../../../core/call.js';
import { isRecord, readField } from '../../../core/values.js';

/** The schemes that a browser answers by itself. */
const AMBIENT_SCHEME = /^(basic|digest|negotiate|ntlm)\b/i;
const SESSION_WRITERS: readonly PropertyKey[] = ['set', 'save', 'regenerate'];

/** The request for a strategy. Off HTTP, it answers with the call's headers and cookies, wherever the transport keeps those. */
export function buildRequest(call: Call): object {
  const { request = { url: '/', query: call.query, body: call.body } } = call;
  if (call.method !== undefined) return request;
  return overlay(request, {
    headers: byName(request, 'headers', (name) => call.header(name)),
    cookies: byName(request, 'cookies', (name) => call.cookie(name)),
  });
}

/**
 * The request without what a browser sends unasked. We cannot know where a strategy looks, so on a
 * call that may be forged it gets this: a bearer token still works, and a cookie is not there.
 */
export function withoutAmbientCredentials(request: object, call: Call): object {
  const isAmbient = AMBIENT_SCHEME.test(call.header('authorization') ?? '');
  const headers = readField(request, 'headers') as object;
  return overlay(request, {
    headers: overlay(headers, {
      cookie: undefined,
      ...(isAmbient && { authorization: undefined }),
    }),
    cookies: {},
    signedCookies: {},
    session: writeOnlySession(request),
    user: undefined,
  });
}

/** Shows nothing that the browser's session holds, and passes on what a strategy writes, as after a posted callback. */
function writeOnlySession(request: object): object {
  // Looked up each time, since regenerate() replaces it.
  const real = (): unknown => readField(request, 'session');
  return new Proxy(
    {},
    {
      get(written, key): unknown {
        const method = SESSION_WRITERS.includes(key) && readField(real(), key as string);
        return typeof method === 'function' ? method.bind(real()) : Reflect.get(written, key);
      },
      set(written, key, value) {
        const session = real();
        if (isRecord(session) && !Reflect.set(session, key, value)) return false;
        return Reflect.set(written, key, value);
      },
    },
  );
}

/** A view of `target` with some fields replaced. Only reads change: what `validate()` writes to the request reaches the handler. */
function overlay(target: object, fields: Record<PropertyKey, unknown>): object {
  return new Proxy(target, {
    get: (_, key, receiver): unknown =>
      Object.hasOwn(fields, key) ? fields[key] : Reflect.get(target, key, receiver),
  });
}

function byName(request: object, field: string, read: (name: string) => unknown): object {
  const own = { ...(readField(request, field) as object | undefined) };
  return new Proxy(own, {
    get: (_, key): unknown =>
      (typeof key === 'string' ? read(key) : undefined) ?? Reflect.get(own, key),
  });
}

/** What `PassportModule.register({ property })` names, other than `user`. Finding it needs no import. */
export function findUserProperties(
  providers: readonly unknown[],
  strategyOptions: unknown,
): string[] {
  const modules = providers.find((provider) => provider instanceof ModulesContainer);
  const registered = [...(modules?.values() ?? [])].flatMap((module) =>
    [...module.providers.values()]
      .filter(({ name }) => name === 'AuthModuleOptions')
      .map(({ instance }): unknown => instance),
  );
  const names = [...registered, strategyOptions].map((options) => readField(options, 'property'));
  return [...new Set(names.filter((name) => typeof name === 'string'))].filter(
    (name) => name !== 'user',
  );
}

/** A second name for `request.user`, so that `users.load` and impersonation count under both. */
export function aliasUser(request: object, property: string): void {
  const attributes = { configurable: true, enumerable: true };
  Object.defineProperty(request, property, {
    ...attributes,
    get: () => readField(request, 'user'),
    set(value: unknown) {
      Object.defineProperty(request, property, { ...attributes, writable: true, value });
    },
  });
}
