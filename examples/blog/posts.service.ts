import { Injectable } from '@nestjs/common';

export interface BlogPost {
  id: string;
  title: string;
  authorId: string;
}

/** Stands in for a database. It knows nothing of access. */
@Injectable()
export class PostsService {
  private readonly posts: BlogPost[] = [{ id: '1', title: 'Hello', authorId: 'ann' }];

  findAll(): BlogPost[] {
    return this.posts;
  }

  findOne(id: string): BlogPost | undefined {
    return this.posts.find((post) => post.id === id);
  }

  create(authorId: string, title: string): BlogPost {
    const post = { id: String(this.posts.length + 1), title, authorId };
    this.posts.push(post);
    return post;
  }

  rename(post: BlogPost, title: string): BlogPost {
    return Object.assign(post, { title });
  }
}
