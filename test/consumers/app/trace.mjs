// Prints each package that nestjs-authz asks for, found or not, whether by import or by require.
import { writeSync } from 'node:fs';
import Module, { register } from 'node:module';
import { isMainThread } from 'node:worker_threads';

function trace(request, parent) {
  if (parent?.includes('/node_modules/nestjs-authz/') && !/^(\.|node:)/.test(request)) {
    writeSync(1, `nestjs-authz asks for ${request}\n`);
  }
}

export function resolve(request, context, next) {
  trace(request, context.parentURL);
  return next(request, context);
}

if (isMainThread) {
  register(import.meta.url);
  const load = Module._load;
  Module._load = (request, parent, ...rest) => {
    trace(request, parent?.filename);
    return load(request, parent, ...rest);
  };
}
