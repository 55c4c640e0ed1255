import { relations } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { byField } from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import { findRest } from '../../src/core/policies/rest.js';
import { isSameKey, RowShape, withChanges } from '../../src/core/rules/row-shape.js';

it('believes neither a loaded list nor the stored row once a change moves the column that it is joined on', () => {
  const issues = pgTable('issues', {
    id: integer().primaryKey(),
    teamId: integer(),
    title: text(),
  });
  const seats = pgTable('seats', { teamId: integer(), userId: integer() });
  const schema = {
    ...{ issues, seats },
    ofIssue: relations(issues, ({ many }) => ({ seats: many(seats) })),
    ofSeat: relations(seats, ({ one }) => ({
      issue: one(issues, { fields: [seats.teamId], references: [issues.teamId] }),
    })),
  };
  const shape = new RowShape(drizzleSource({ select: () => undefined }, issues, schema));
  const seated = byField('seats.userId').condition({ id: '7' });
  const issue = { id: 1, teamId: 1, seats: [{ teamId: 1, userId: 7 }] };
  const restAfter = (changes: object) =>
    findRest(withChanges(issue, new Map(Object.entries(changes))), seated, shape);
  expect(restAfter({ id: 1, title: 'new' })).toBe(true);
  expect(restAfter({ teamId: 2 })).toBeUndefined();
});

it('compares keys that are objects by what they show, and never two that show nothing', () => {
  class Hidden {
    #id: number;
    constructor(id: number) {
      this.#id = id;
    }
    read = () => this.#id;
  }
  for (const make of [(id: number) => new Date(id), (id: number) => ({ id: BigInt(id) })])
    expect([isSameKey(make(1), make(1)), isSameKey(make(1), make(2))]).toEqual([true, false]);
  expect(isSameKey(new Hidden(1), new Hidden(2))).toBe(false);
});
