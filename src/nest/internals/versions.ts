import type { Type } from '@nestjs/common';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';

/** The packages whose insides are wrapped, and the majors on which that is tested. */
const KNOWN = {
  '@nestjs/common': '10, 11 and 12',
  '@nestjs/core': '10, 11 and 12',
  '@nestjs/graphql': '12, 13 and 14',
  '@nestjs/microservices': '10, 11 and 12',
  '@nestjs/websockets': '10, 11 and 12',
};

export type KnownPackage = keyof typeof KNOWN;

/** The error for a part of Nest that is not as expected. The app must not start, since what relies on that part would be unguarded. */
export function unknownVersion(name: KnownPackage, fault: string): AuthzConfigurationError {
  const beside = name === '@nestjs/core' ? '@nestjs/common' : '@nestjs/core';
  const installed = [name, beside].map((one) => `${one} ${readVersion(one, process.cwd())}`);
  return new AuthzConfigurationError([
    `${fault}, so the app's endpoints cannot be guarded. nestjs-authz knows ${name} ${KNOWN[name]}, and found ` +
      `${installed.join(' with ')}. Install one copy of a version that it knows, or upgrade nestjs-authz.`,
  ]);
}

/** Puts a decorator on the one method of a class of no app, to see what this version of it writes. */
export function marked(onMethod: MethodDecorator): { type: Type; method: object } {
  class Probe {
    method(): void {
      return;
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Probe.prototype, 'method') ?? {};
  onMethod(Probe.prototype, 'method', descriptor);
  return { type: Probe, method: descriptor.value as object };
}

/** Reads it from the nearest `node_modules`, since Nest exports none. A bundled app has no package to read. */
function readVersion(name: string, folder: string): string {
  try {
    const text = readFileSync(join(folder, 'node_modules', name, 'package.json'), 'utf8');
    return (JSON.parse(text) as { version: string }).version;
  } catch {
    return dirname(folder) === folder ? '(version unknown)' : readVersion(name, dirname(folder));
  }
}
