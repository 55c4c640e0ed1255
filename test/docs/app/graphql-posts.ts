import { Injectable } from '@nestjs/common';
import { Field, ID, ObjectType } from '@nestjs/graphql';
import { byField, RelationsOf } from 'nestjs-authz';

@ObjectType()
export class Post {
  @Field(() => ID) id!: string;
  @Field(() => String) title!: string;
  authorId!: string;
  notes!: string;
}

@Injectable()
export class PostsService {
  readonly all: Post[] = [{ id: '1', title: 'Hello', authorId: 'ann', notes: 'Add a picture' }];

  find(id: string): Post | undefined {
    return this.all.find((post) => post.id === id);
  }

  isLikedBy(post: Post, userId: string | undefined): boolean {
    return post.authorId === userId;
  }
}

@RelationsOf('post')
export class PostRelations {
  constructor(private readonly posts: PostsService) {}

  load = (id: string) => this.posts.find(id);
  relations = { author: byField('authorId') };
}
