import { Injectable, Module } from '@nestjs/common';

export interface Account {
  id: string;
  roles: string[];
}

/** Knows no one. */
@Injectable()
export class AccountsService {
  async findActive(_id: string): Promise<Account | null> {
    return null;
  }

  async findByPassword(_username: string, _password: string): Promise<Account | null> {
    return null;
  }

  async findByKeyHash(_hash: string): Promise<Account | null> {
    return null;
  }
}

@Module({ providers: [AccountsService], exports: [AccountsService] })
export class AccountsModule {}
