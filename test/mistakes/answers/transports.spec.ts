import { Get, Sse } from '@nestjs/common';
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Serves } from 'nestjs-authz';
import { of } from 'rxjs';
import { PLATFORMS, startApp } from '../../harness/app.js';
import { DRIVERS, startGraphql } from '../../harness/graphql.js';
import { OnMessage, startService } from '../../harness/rpc.js';
import { reply, SOCKET_LIBRARIES, startSocketApp } from '../../harness/websocket.js';
import { classFor, describeAnswers } from './cases.js';

const answerOf = (data: any, code: string | undefined = data?.code) => ({
  data,
  code,
  text: JSON.stringify(data) ?? '',
});

for (const platform of PLATFORMS) {
  describeAnswers(platform, async (setup) => {
    const app = await startApp({
      ...setup,
      platform,
      controllers: [classFor((name) => Get(name))],
    });
    return {
      ...app,
      call: async (name, who) => answerOf((await app.send(`GET /${name}`, who)).body),
    };
  });
}

describeAnswers('server-sent events', async (setup) => {
  const Posts = classFor(
    (name) => Sse(name),
    undefined,
    (data) => of({ data }),
  );
  const app = await startApp({ ...setup, controllers: [Posts] });
  return {
    ...app,
    async call(name, who) {
      const { text, body, status } = await app.send(`GET /${name}`, who);
      if (status !== 200) return answerOf(body);
      const data = /^data: (.*)/m.exec(text)![1]!;
      if (!text.includes('event: error')) return answerOf(JSON.parse(data));
      return { text, code: data.includes('may not be served') ? 'answer_forbidden' : undefined };
    },
  };
});

for (const library of SOCKET_LIBRARIES) {
  describeAnswers(library, async ({ providers, options }) => {
    const Posts = classFor((name) => SubscribeMessage(name), WebSocketGateway(), reply);
    const app = await startSocketApp(library, { options, providers: [...providers, Posts] });
    return { ...app, call: async (name, who) => answerOf(await app.connect(who).ask(name)) };
  });
}

describeAnswers('messages', async (setup) => {
  const controllers = [classFor((name) => OnMessage('tcp', name))];
  const service = await startService('tcp', { ...setup, controllers });
  return {
    ...service,
    async call(name, who) {
      const { reply, code, error } = await service.send(name, {}, who);
      return answerOf(reply ?? error, code);
    },
  };
});

@ObjectType()
class Unguarded {
  @Field(() => Int) id!: number;
  @Field(() => String) title!: string;
}

@Serves('post')
@ObjectType()
class Guarded {
  @Field(() => Int) id!: number;
  @Field(() => String) title!: string;
}

for (const driver of DRIVERS) {
  describeAnswers(
    driver,
    async ({ providers, options }) => {
      // A policy with a field list needs a guarded type, and one with none does not.
      const ofPosts = options.strict ? Guarded : Unguarded;
      const Posts = classFor((name, { access, isOne }) => {
        const type = access === 'nothing' || access === 'meant' ? Unguarded : ofPosts;
        return Query(() => (isOne ? type : [type]), { name, nullable: true });
      }, Resolver());
      const app = await startGraphql({ driver, options, providers: [...providers, Posts] });
      return {
        ...app,
        async call(name, who) {
          const answer = await app.ask(`{ ${name} { id title } }`, who);
          const code = answer.errors?.[0]?.extensions?.authzCode;
          return { data: answer.data?.[name], code, text: JSON.stringify(answer) };
        },
      };
    },
    { leavesOut: true },
  );
}
