import { Module } from '@nestjs/common';
import { ReportStore } from '../domain/reports.js';
import { Database } from './database.js';
import { Directory } from './directory.js';
import { SqlReportStore } from './report.store.js';
import { TaskStore } from './task.store.js';

@Module({
  providers: [
    { provide: Database, useFactory: () => Database.open(process.env.DATABASE_URL) },
    { provide: ReportStore, useClass: SqlReportStore },
    Directory,
    TaskStore,
  ],
  exports: [Directory, ReportStore, TaskStore],
})
export class DatabaseModule {}
