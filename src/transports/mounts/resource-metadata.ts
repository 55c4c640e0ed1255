import { Inject, Injectable, Optional } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { ProtectedResource } from '../../identity/protected-resource.js';
import { Mounts } from './mounts.js';
import { onAdapter } from './on-adapter.js';

/** Serves the metadata of `protectedResource` to anyone, outside the global prefix and before any route of the app. */
@Injectable()
export class ResourceMetadata {
  constructor(
    @Inject(HttpAdapterHost) host: HttpAdapterHost,
    @Inject(Mounts) mounts: Mounts,
    @Optional() @Inject(ProtectedResource) resource?: ProtectedResource | null,
  ) {
    if (!resource) return;
    onAdapter(host, (adapter) => {
      for (const path of resource.paths) {
        mounts.accept({ path, method: 'GET' });
        adapter.get(path, (_request: unknown, response: unknown) => {
          // A client may run in a page of any origin.
          adapter.setHeader(response, 'Access-Control-Allow-Origin', '*');
          adapter.reply(response, resource.metadata, 200);
        });
      }
    });
  }
}
