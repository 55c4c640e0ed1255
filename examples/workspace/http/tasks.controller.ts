import { Controller, Put } from '@nestjs/common';
import { Allow, Resource } from 'nestjs-authz';
import type { Task } from '../database/schema.js';
import { TaskStore } from '../database/task.store.js';
import { canFinishTask } from '../domain/policy.js';

@Controller('tasks')
export class TasksController {
  constructor(private readonly tasks: TaskStore) {}

  @Allow(canFinishTask)
  @Put(':taskId/done')
  finish(@Resource() task: Task) {
    return this.tasks.finish(task.id);
  }
}
