import { Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { Microservices } from '../rpc/rpc.enforcement.js';

interface Strategy {
  readonly transportId?: unknown;
  listen(callback: (error?: unknown) => void): unknown;
}

/**
 * Finds the MCP servers among the app's microservices, and guards each just before it starts. Only
 * then is the rest of this folder loaded, so no other app pays for it.
 */
@Injectable()
export class McpServers {
  constructor(
    @Inject(Microservices) microservices: Microservices,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {
    microservices.onStrategy((strategy) => {
      if (isMcpStrategy(strategy)) this.guardOnListen(strategy);
    });
  }

  private guardOnListen(strategy: Strategy): void {
    const listen = strategy.listen.bind(strategy);
    strategy.listen = async (callback) => {
      try {
        const { guardMcpServer } = await import('./mcp.server.js');
        guardMcpServer(strategy, this.moduleRef);
      } catch (error) {
        callback(error);
        return;
      }
      await listen(callback);
    };
  }
}

function isMcpStrategy(strategy: Partial<Strategy>): strategy is Strategy {
  const id = strategy.transportId;
  return typeof id === 'symbol' && id.description?.startsWith('@rekog/mcp-nest') === true;
}
