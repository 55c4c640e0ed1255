import type { Type } from '@nestjs/common';
import { existsSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { listKnown } from '../../core/errors/configuration.js';
import { MODULE_KEYS } from '../../nest/internals/keys.js';
import { UsageError } from './outcome.js';

const NAME_THE_MODULE =
  'Name the file of the root module, such as dist/app.module.js. Where webpack or Nx makes one bundle, ' +
  `give it that file as a second entry, with output.library: { type: 'commonjs2' }.`;

/** The root module in a compiled file, ESM or CommonJS. */
export async function importModule(path: string, name: string | undefined): Promise<Type> {
  if (/\.[cm]?ts$/.test(path))
    throw new UsageError(`${path} is TypeScript. Build the app, and name the .js file.`);
  if (/^main(\.[cm]?js)?$/.test(basename(path))) {
    throw new UsageError(`Importing ${path} would start the app. ${NAME_THE_MODULE}`);
  }
  const file = [path, `${path}.js`]
    .map((candidate) => resolve(candidate))
    .find((candidate) => existsSync(candidate) && statSync(candidate).isFile());
  if (!file) throw new UsageError(`There is no file ${path}. Is the app built?`);

  // The CommonJS build turns this into require(), which takes no URL. On Windows, import() needs one.
  const specifier = typeof exports === 'undefined' ? pathToFileURL(file).href : file;
  const namespace = (await import(specifier)) as { default?: object };
  const exported = new Map(Object.entries<unknown>({ ...namespace, ...namespace.default }));
  const modules = new Map([...exported].filter(([, value]) => isModule(value)));
  const [only, another] = new Set(modules.values());
  const root =
    name === undefined
      ? (modules.get('AppModule') ?? (another ? undefined : only))
      : modules.get(name);
  if (root) return root as Type;
  throw new UsageError(
    only
      ? `Name the root module of ${path} with --export. ${listKnown(modules.keys())}`
      : `${path} exports no Nest module. ${NAME_THE_MODULE}`,
  );
}

function isModule(value: unknown): boolean {
  return typeof value === 'function' && MODULE_KEYS.some((key) => Reflect.hasMetadata(key, value));
}
