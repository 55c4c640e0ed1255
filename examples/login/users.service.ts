import { Injectable, Module, type OnModuleInit } from '@nestjs/common';
import { hashPassword, isPassword, type PasswordHash } from './passwords.js';

export interface User {
  id: string;
  roles: string[];
  active: boolean;
}

@Injectable()
export class UsersService implements OnModuleInit {
  private readonly users = new Map<string, User>([
    ['ann', { id: 'ann', roles: ['admin'], active: true }],
    ['bob', { id: 'bob', roles: ['member'], active: true }],
  ]);
  // Apart from the users, so that no hash can end up in a response.
  private readonly passwords = new Map<string, PasswordHash>();

  async onModuleInit() {
    for (const id of this.users.keys())
      this.passwords.set(id, await hashPassword(`${id}-password`));
  }

  findActive(id: string): User | undefined {
    const user = this.users.get(id);
    return user?.active ? user : undefined;
  }

  async findByPassword(id: string, password: string): Promise<User | undefined> {
    return (await isPassword(password, this.passwords.get(id))) ? this.findActive(id) : undefined;
  }

  update(id: string, changes: Partial<Omit<User, 'id'>>): User | undefined {
    const user = this.users.get(id);
    return user && Object.assign(user, changes);
  }
}

@Module({ providers: [UsersService], exports: [UsersService] })
export class UsersModule {}
