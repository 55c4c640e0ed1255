import { byField, type RelationResolver, RelationsOf } from 'nestjs-authz';
import { type BlogPost, PostsService } from './posts.service.js';

@RelationsOf('post')
export class PostRelations implements RelationResolver<BlogPost> {
  relations = { author: byField('authorId') };

  constructor(private readonly posts: PostsService) {}

  load(id: string) {
    return this.posts.findOne(id);
  }
}
