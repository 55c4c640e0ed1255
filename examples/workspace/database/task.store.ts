import { Injectable } from '@nestjs/common';
import { eq } from 'drizzle-orm';
import { Database, rowId } from './database.js';
import { tasks } from './schema.js';

@Injectable()
export class TaskStore {
  constructor(private readonly database: Database) {}

  async find(id: string) {
    const [task] = await this.database.db
      .select()
      .from(tasks)
      .where(eq(tasks.id, rowId(id)));
    return task;
  }

  async finish(id: number) {
    const update = this.database.db.update(tasks).set({ done: true });
    const [task] = await update.where(eq(tasks.id, id)).returning();
    return task;
  }
}
