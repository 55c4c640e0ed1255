import { relations } from 'drizzle-orm';
import { boolean, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';

export const users = pgTable('users', {
  id: text().primaryKey(),
  email: text().notNull(),
  emailVerified: boolean().notNull(),
  staffRole: text(),
});

export const orgMembers = pgTable('org_members', {
  orgId: text().notNull(),
  userId: text().notNull(),
  role: text().notNull(),
});

export const channels = pgTable('channels', {
  /** `<organization>/<channel>` */
  id: text().primaryKey(),
  orgId: text().notNull(),
  visibility: text({ enum: ['public', 'protected', 'private'] }).notNull(),
});

export const channelMembers = pgTable('channel_members', {
  channelId: text().notNull(),
  userId: text().notNull(),
  role: text().notNull(),
});

export const reports = pgTable('reports', {
  id: integer().primaryKey().generatedByDefaultAsIdentity(),
  channelId: text().notNull(),
  authorId: text().notNull(),
  title: text().notNull(),
  notes: text(),
  published: boolean().notNull().default(false),
  locked: boolean().notNull().default(false),
  createdAt: timestamp({ withTimezone: true }).notNull().defaultNow(),
});

export const tasks = pgTable('tasks', {
  id: integer().primaryKey(),
  channelId: text().notNull(),
  creatorId: text().notNull(),
  assigneeId: text(),
  reportId: integer(),
  done: boolean().notNull(),
});

export const projects = pgTable('projects', {
  id: integer().primaryKey(),
  channelId: text().notNull(),
  name: text().notNull(),
});

export const projectMembers = pgTable('project_members', {
  id: integer().primaryKey(),
  projectId: integer().notNull(),
  userId: text().notNull(),
  level: text({ enum: ['guest', 'contributor', 'reviewer', 'owner'] }).notNull(),
});

export const issues = pgTable('issues', {
  id: integer().primaryKey().generatedByDefaultAsIdentity(),
  channelId: text().notNull(),
  projectId: integer().notNull(),
  authorId: text().notNull(),
  title: text().notNull(),
  status: text({ enum: ['draft', 'submitted', 'approved'] })
    .notNull()
    .default('draft'),
  cost: integer(),
});

export const issueMoves = pgTable('issue_moves', {
  issueId: integer().notNull(),
  fromId: integer().notNull(),
  toId: integer().notNull(),
  userId: text().notNull(),
});

export const reportRelations = relations(reports, ({ one }) => ({
  author: one(users, { fields: [reports.authorId], references: [users.id] }),
}));

export const taskRelations = relations(tasks, ({ one }) => ({
  report: one(reports, { fields: [tasks.reportId], references: [reports.id] }),
}));

export const projectRelations = relations(projects, ({ many }) => ({
  members: many(projectMembers),
}));

export const memberRelations = relations(projectMembers, ({ one }) => ({
  project: one(projects, { fields: [projectMembers.projectId], references: [projects.id] }),
}));

export const issueRelations = relations(issues, ({ one }) => ({
  project: one(projects, { fields: [issues.projectId], references: [projects.id] }),
}));

export type Task = typeof tasks.$inferSelect;
export type Project = typeof projects.$inferSelect;
export type Member = typeof projectMembers.$inferSelect;
export type Issue = typeof issues.$inferSelect;
