import { Injectable, Module } from '@nestjs/common';

export interface BlogPost {
  id: string;
  orgId: string;
  authorId: string;
  published: boolean;
}

export interface Account {
  id: string;
  email: string;
  roles: string[];
}

@Injectable()
export class PostStore {
  private readonly posts: BlogPost[] = [];

  async findOne(id: string) {
    return this.posts.find((post) => post.id === id);
  }

  async findAll() {
    return this.posts;
  }

  async isReviewer(_postId: string, _userId: string) {
    return false;
  }
}

@Injectable()
export class AccountStore {
  async findActive(_id: string): Promise<Account | null> {
    return null;
  }

  async membership(_orgId: string, _userId: string): Promise<{ roles: string[] } | null> {
    return null;
  }
}

@Module({ providers: [PostStore, AccountStore], exports: [PostStore, AccountStore] })
export class StoresModule {}
