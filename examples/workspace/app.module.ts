import { Module } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { AuthzModule, AuthzService } from 'nestjs-authz';
import { authzOptions, ReportRelations, TaskRelations } from './access.js';
import { DatabaseModule } from './database/database.module.js';
import { Directory } from './database/directory.js';
import { Reports, ReportStore } from './domain/reports.js';
import { Summaries } from './domain/summaries.js';
import { DomainErrorFilter } from './http/domain-error.filter.js';
import { ReportsController } from './http/reports.controller.js';
import { SessionController } from './http/session.controller.js';
import { TasksController } from './http/tasks.controller.js';
import { NightlyJob } from './nightly.job.js';

@Module({
  imports: [
    DatabaseModule,
    AuthzModule.forRootAsync({
      imports: [DatabaseModule],
      inject: [Directory],
      useFactory: authzOptions,
    }),
  ],
  controllers: [SessionController, ReportsController, TasksController],
  providers: [
    // The domain's classes have no decorators, so their dependencies are named here.
    ...[Reports, Summaries].map((Service) => ({
      provide: Service,
      inject: [AuthzService, ReportStore],
      useFactory: (authz: AuthzService, store: ReportStore) => new Service(authz, store),
    })),
    ReportRelations,
    TaskRelations,
    NightlyJob,
    { provide: APP_FILTER, useClass: DomainErrorFilter },
  ],
})
export class AppModule {}
