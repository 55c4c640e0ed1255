import { Controller, Get, Injectable } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Authenticated, Public, Roles } from 'nestjs-authz';
import { startApp } from '../../harness/app.js';
import { foundIn } from './found.js';

it('finds the listeners that an event reaches with no guard', async () => {
  const heard: string[] = [];
  @Roles('admin')
  @Injectable()
  class Listeners {
    @OnEvent('paid') paid() {
      heard.push('class');
    }
  }
  @Controller()
  class Orders {
    @Public() @Get() list() {}
    @Authenticated() @OnEvent('paid') paid() {
      heard.push('method');
    }
  }
  const app = await startApp({
    imports: [EventEmitterModule.forRoot()],
    controllers: [Orders],
    providers: [Listeners],
  });
  await app.nest.get(EventEmitter2).emitAsync('paid');
  expect(heard.sort()).toEqual(['class', 'method']);
  expect(foundIn(app)).toEqual(['rule_not_enforced:Orders.paid', 'rule_not_enforced:Listeners']);
});
