import { Module } from '@nestjs/common';
import { AuthzModule } from 'nestjs-authz';
import { randomBytes } from 'node:crypto';
import { PostPolicy } from './post.policy.js';
import { PostsController } from './posts.controller.js';
import { PostsService } from './posts.service.js';

@Module({
  imports: [
    AuthzModule.forRoot({
      // New at each start, so the example needs no set-up. A real app reads it from its environment.
      jwt: { secret: randomBytes(32).toString('hex') },
      roles: {
        editor: ['posts:create'],
        admin: ['*'],
      },
      strict: '0.3',
    }),
  ],
  controllers: [PostsController],
  providers: [PostsService, PostPolicy],
})
export class AppModule {}
