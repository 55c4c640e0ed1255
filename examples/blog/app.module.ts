import { Module } from '@nestjs/common';
import { AuthzModule } from 'nestjs-authz';
import { randomBytes } from 'node:crypto';
import { PostRelations } from './post.relations.js';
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
    }),
  ],
  controllers: [PostsController],
  providers: [PostsService, PostRelations],
})
export class AppModule {}
