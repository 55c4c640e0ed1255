import { ApolloDriver } from '@nestjs/apollo';
import { Module, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { GraphQLModule } from '@nestjs/graphql';
import { AuthzModule } from 'nestjs-authz';
import { authzOptions } from './access.js';
import { DatabaseModule } from './database/database.module.js';
import { Directory } from './database/directory.js';
import { NightlyJob } from './nightly.job.js';
import { ReportPolicy, TaskPolicy, UserPolicy } from './policies.js';
import { IssuesController } from './project/issues.controller.js';
import { IssuesService } from './project/issues.service.js';
import { MembersController } from './project/members.controller.js';
import { NotifyJob } from './project/notify.job.js';
import { IssuePolicy, MemberPolicy, ProjectPolicy } from './project/policies.js';
import { ReportsController } from './report/reports.controller.js';
import { ReportsResolver } from './report/reports.resolver.js';
import { ReportsService } from './report/reports.service.js';
import { SessionController } from './session.controller.js';
import { TasksController } from './tasks.controller.js';

// The policies say who may write a field. This checks its value.
const validation = new ValidationPipe({ skipUndefinedProperties: true, forbidUnknownValues: true });

@Module({
  imports: [
    DatabaseModule,
    AuthzModule.forRootAsync({
      imports: [DatabaseModule],
      inject: [Directory],
      useFactory: authzOptions,
    }),
    GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true }),
  ],
  controllers: [
    SessionController,
    ReportsController,
    TasksController,
    IssuesController,
    MembersController,
  ],
  providers: [
    ...[ReportPolicy, TaskPolicy, UserPolicy, ReportsService, ReportsResolver, NightlyJob],
    ...[ProjectPolicy, MemberPolicy, IssuePolicy, IssuesService, NotifyJob],
    { provide: APP_PIPE, useValue: validation },
  ],
})
export class AppModule {}
