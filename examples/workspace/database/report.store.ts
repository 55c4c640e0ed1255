import { Injectable } from '@nestjs/common';
import { and, count, eq, lt } from 'drizzle-orm';
import type { Condition } from 'nestjs-authz';
import { toDrizzle } from 'nestjs-authz/drizzle';
import type { Report, ReportStore } from '../domain/reports.js';
import { Database, rowId } from './database.js';
import { reports } from './schema.js';

@Injectable()
export class SqlReportStore implements ReportStore {
  private readonly db: Database['db'];

  constructor(database: Database) {
    this.db = database.db;
  }

  async find(id: string) {
    const [report] = await this.db
      .select()
      .from(reports)
      .where(eq(reports.id, rowId(id)));
    return report;
  }

  async page(allowed: Condition, limit: number, offset: number) {
    const where = toDrizzle(allowed, reports);
    const rows = this.db.select().from(reports).where(where).orderBy(reports.id);
    return {
      items: await rows.limit(limit).offset(offset),
      total: await this.db.$count(reports, where),
    };
  }

  async countByAuthor(allowed: Condition) {
    const rows = await this.db
      .select({ author: reports.authorId, count: count() })
      .from(reports)
      .where(toDrizzle(allowed, reports))
      .groupBy(reports.authorId);
    return Object.fromEntries(rows.map((row) => [row.author, row.count]));
  }

  async draftsBefore(date: Date) {
    const stale = and(eq(reports.published, false), lt(reports.createdAt, date));
    return this.db.select().from(reports).where(stale);
  }

  async add(report: Omit<Report, 'id' | 'createdAt'>) {
    const [added] = await this.db.insert(reports).values(report).returning();
    return added!;
  }

  async remove(id: number) {
    await this.db.delete(reports).where(eq(reports.id, id));
  }
}
