import { type ActionFinder, listPartsWithActions } from '../rules/rule.js';
import type { ResourceType } from './resource-type.js';
import { RELATED_ROWS, type Source, type SourceInternals } from './source.js';

/**
 * Finds each source that does not know which related rows count, though a policy that its rules lead
 * to does. A whole rule is asked of the source at which it begins, so a deleted row would grant there.
 */
export function relatedRowsProblems(types: ReadonlyMap<string, ResourceType>): string[] {
  const findAction: ActionFinder = ({ resource, action }) =>
    types.get(resource)?.policy?.actions.get(action);

  return [...types.values()].flatMap(({ policy, source }) => {
    if (!policy || !source || !(RELATED_ROWS in source)) return [];
    const own = readRelatedRows(source);
    const rules = [...policy.actions.values(), ...(policy.read?.values() ?? [])];
    const parts = listPartsWithActions(
      rules.filter((rule) => rule !== true),
      findAction,
    );
    const reached = new Set(
      parts.flatMap((part) => (part.kind === 'through' && part.resource) || []),
    );

    return [...reached].flatMap((resource) => {
      const other = readRelatedRows(types.get(resource)?.source);
      const lacked = Object.keys(other).filter((column) => own[column] !== other[column]);
      if (lacked.length === 0) return [];
      return `${policy.name}.source: its rules lead to '${resource}', whose source counts related rows by ${lacked.join(' and ')}. Give this source the same option related.`;
    });
  });
}

function readRelatedRows(source: Source | undefined): Readonly<Record<string, unknown>> {
  return (source as SourceInternals | undefined)?.[RELATED_ROWS] ?? {};
}
