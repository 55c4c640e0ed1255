import { Controller, Get, Module, Post } from '@nestjs/common';
import { AuthzModule, Permissions, Public } from 'nestjs-authz';
import { SECRET } from '../../harness/tokens.js';

export const ROLES = { editor: ['articles:create'] };

@Controller('articles')
class ArticlesController {
  @Public() @Get() list() {}
  @Permissions('articles:create') @Post() create() {}
}

@Module({
  imports: [AuthzModule.forRoot({ jwt: { secret: SECRET }, roles: ROLES })],
  controllers: [ArticlesController],
})
export class AppModule {}
