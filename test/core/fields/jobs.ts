import type { Type } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import type { Message, TransportAdapter } from 'nestjs-authz';
import { type AppSpec, startApp } from '../../harness/app.js';
import { tokenFor } from '../../harness/tokens.js';

const adapter: TransportAdapter = {
  type: 'job',
  read: (context) => context.getArgByIndex<Message>(0),
};

/** Runs a method on a payload, for the caller with these claims, and gives what the queue would get. */
export type RunJob = (name: string, payload?: unknown, caller?: object) => Promise<any>;

/** Boots an app, and binds the methods of `jobs` as queue libraries do. */
export async function startJobs(
  jobs: Type,
  { providers = [], controllers, options }: AppSpec,
  enhancers = { guards: true, interceptors: true, filters: true },
): Promise<RunJob> {
  const { nest } = await startApp({
    controllers,
    providers: [jobs, ...providers],
    options: { ...options, transports: [adapter] },
  });
  const instance = nest.get(jobs);
  return (name, payload = {}, caller) =>
    nest
      .get(ExternalContextCreator)
      .create(
        instance,
        instance[name],
        name,
        undefined,
        undefined,
        undefined,
        undefined,
        enhancers,
        adapter.type,
      )({ payload, headers: caller && { authorization: `Bearer ${tokenFor(caller)}` } });
}
