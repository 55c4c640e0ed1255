import type { ExecutionContext } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { type Call, readCookie } from '../../core/call.js';
import { MessageCall } from '../../nest/message.call.js';
import type { HttpRequest } from '../http/http.transport.js';

export interface Strategy {
  readonly transportId?: unknown;
  listen(callback: (error?: unknown) => void): unknown;
}

/** The HTTP request that brought a message, by the context that its strategy gives the handler. */
export const requests = new WeakMap<object, HttpRequest>();

export function requestBehind(context: ExecutionContext): HttpRequest | undefined {
  return requests.get(context.getArgByIndex(1));
}

/** A message that came in an HTTP request has that request's credentials. */
export function callOverHttp(context: ExecutionContext): Call | undefined {
  const request = requestBehind(context);
  if (!request) return undefined;
  const payload: unknown = context.getArgByIndex(0);
  const call = new MessageCall('rpc', context, { headers: request.headers, payload });
  const cookie = (name: string): string | undefined => readCookie(call.header('cookie'), name);
  return Object.assign(call, { request, method: request.method, cookie });
}

/** Guards an MCP server just before it starts. No other app loads that code. */
export function guardStrategy(strategy: Strategy | undefined, moduleRef: ModuleRef): void {
  const id = strategy?.transportId;
  if (!strategy || typeof id !== 'symbol' || !id.description?.startsWith('@rekog/mcp-nest')) return;
  const listen = strategy.listen.bind(strategy);
  strategy.listen = async (callback) => {
    try {
      const { guardMcpServer } = await import('../mcp/mcp.server.js');
      guardMcpServer(strategy, moduleRef);
    } catch (error) {
      callback(error);
      return;
    }
    await listen(callback);
  };
}
