import { Controller, NotFoundException, Param, Put } from '@nestjs/common';
import { Roles } from 'nestjs-authz';
import { type User, UsersService } from './users.service.js';

@Roles('admin')
@Controller('users/:id')
export class UsersController {
  constructor(private readonly users: UsersService) {}

  @Put('admin')
  promote(@Param('id') id: string) {
    return this.update(id, { roles: ['admin'] });
  }

  @Put('deactivated')
  deactivate(@Param('id') id: string) {
    return this.update(id, { active: false });
  }

  private update(id: string, changes: Partial<User>) {
    const user = this.users.update(id, changes);
    if (!user) throw new NotFoundException();
    return user;
  }
}
