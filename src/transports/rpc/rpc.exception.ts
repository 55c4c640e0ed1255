import type { Call } from '../../core/call.js';
import type { Denial } from '../../core/errors/denial.js';
import { toErrorBody } from '../http/http.transport.js';
import { microservices } from './microservices.js';
import { type GrpcMetadata, grpcMetadataOf } from './rpc.message.js';

const GRPC_STATUS: Record<Denial['status'], number> = {
  400: 3, // INVALID_ARGUMENT
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  404: 5, // NOT_FOUND
  500: 13, // INTERNAL
  503: 14, // UNAVAILABLE
};

export function rpcException(denial: Denial, { context }: Call): Error {
  const metadata = grpcMetadataOf(context);
  const body = metadata ? grpcBodyOf(denial, metadata) : toErrorBody(denial);
  return microservices
    ? new microservices.RpcException(body)
    : Object.assign(new Error(denial.message), body);
}

/** gRPC takes `code` for its status, so ours goes into a trailer. */
function grpcBodyOf({ status, code, message, fields }: Denial, received: GrpcMetadata): object {
  const metadata = new (received.constructor as new () => GrpcMetadata)();
  metadata.set('authz-code', code);
  if (fields)
    metadata.set(
      'authz-fields',
      fields.map((name) => encodeURIComponent(Buffer.from(name).toString())).join(),
    );
  return { code: GRPC_STATUS[status], message, metadata };
}
