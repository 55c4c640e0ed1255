import { Controller } from '@nestjs/common';
import { OnMessage, plainHybrid, startService, type WireName } from './rpc.js';
import { expectSameDecisions } from './same-decisions.js';

export function expectSameDecisionsOn(wire: WireName): void {
  for (const hybrid of [undefined, plainHybrid]) {
    // On a broker, the two services must not share patterns.
    const pattern = (name: string) => (hybrid ? `${name}Hybrid` : name);
    expectSameDecisions(hybrid ? `${wire}, in a hybrid app` : wire, {
      onClass: Controller(),
      onHandler: (name) => OnMessage(wire, pattern(name)),
      async start(handlers, spec) {
        const service = await startService(wire, { ...spec, controllers: [handlers], hybrid });
        return async (name, id, caller) => {
          const { reply, code } = await service.send(pattern(name), { id }, caller);
          return code ?? reply;
        };
      },
    });
  }
}
