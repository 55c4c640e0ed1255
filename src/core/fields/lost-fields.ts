// Says, for the debug log, which fields an answer lost and why.
import type { ResourceType } from '../policies/resource-type.js';
import { describeRule } from '../rules/kinds.js';
import { type Candidate, type LevelVerdict, mayRead, readOwnField } from './level.js';

/** A row's data may have names that a user chose. */
const MAX_NAMED = 20;
const MAX_NAME_LENGTH = 100;

/** Describes what the objects of one level lose. Rows are alike, so only the first is searched for unlisted fields. */
export function describeLostFields(
  { name: resource, policy }: ResourceType,
  { served, fields }: LevelVerdict<Candidate>,
): string[] {
  const listed = policy?.read;
  if (!listed) return [];
  const refused = fields.flatMap((field) => {
    const rule = listed.get(field.name);
    if (rule === undefined || rule === true) return [];
    const isLost = ({ data = {} }: Candidate, index: number): boolean =>
      !mayRead(field, index) && readOwnField(data, field.name) !== undefined;
    return served.some(isLost) ? `${resource}.${field.name} needs ${describeRule(rule)}` : [];
  });

  const { data = {} } = served[0] ?? {};
  const unlisted = Object.keys(data)
    .filter((name) => !listed.has(name) && data[name] !== undefined)
    .slice(0, MAX_NAMED)
    .map((name) => `${resource}.${name.slice(0, MAX_NAME_LENGTH)}`);
  if (unlisted.length === 0) return refused;
  const verb = unlisted.length > 1 ? 'are' : 'is';
  return [...refused, `${unlisted.join(', ')} ${verb} not in fields.read`];
}
