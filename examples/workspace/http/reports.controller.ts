import {
  Body,
  Controller,
  DefaultValuePipe,
  Delete,
  Get,
  HttpCode,
  Param,
  ParseIntPipe,
  Post,
  Query,
} from '@nestjs/common';
import {
  Allow,
  Authenticated,
  CurrentPrincipal,
  Permissions,
  type Principal,
  Resource,
} from 'nestjs-authz';
import { canReadReport } from '../domain/policy.js';
import { type Report, Reports } from '../domain/reports.js';
import { Summaries } from '../domain/summaries.js';

@Controller('reports')
export class ReportsController {
  constructor(
    private readonly reports: Reports,
    private readonly summaries: Summaries,
  ) {}

  @Permissions('reports:read')
  @Get()
  list(
    @CurrentPrincipal() principal: Principal,
    @Query('page', new DefaultValuePipe(1), ParseIntPipe) page: number,
  ) {
    return this.reports.list(principal, page);
  }

  @Permissions('reports:read')
  @Get('summary')
  summary(@CurrentPrincipal() principal: Principal) {
    return this.summaries.for(principal);
  }

  @Allow(canReadReport)
  @Get(':id')
  read(@Resource() report: Report) {
    return report;
  }

  // The domain decides these two, since jobs call it too.

  @Authenticated()
  @Post()
  write(
    @CurrentPrincipal() principal: Principal,
    @Body('title') title: unknown,
    @Body('published') published: unknown,
  ) {
    return this.reports.write(principal, title, published === true);
  }

  @Authenticated()
  @Delete(':id')
  @HttpCode(204)
  remove(@CurrentPrincipal() principal: Principal, @Param('id') id: string) {
    return this.reports.remove(principal, id);
  }
}
