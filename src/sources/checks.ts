// Says whether a loaded row may answer a test that no query can. Start-up refuses one that neither can.
import type { FieldTest, ObjectOrigin, ValueKind } from '../core/policies/query-problems.js';
import { isDouble, isInteger, isText } from './column.js';
import type { Field, Shape } from './model.js';

export function mayTell(model: Shape, test: FieldTest, origin: ObjectOrigin): boolean {
  const isFromSource = origin === 'source';
  let shape = model;
  for (const name of test.path) {
    const field = shape.fields.get(name);
    if (!field) return true;
    if (field.isNeverRead || (isFromSource && field.isLoadedOnRequest)) return false;
    if (field.kind === 'column') {
      const isText = field.column.loadsAs === 'string';
      return !(isFromSource && isText && needsOtherThanText(test));
    }
    if (field.kind === 'relation' && isFromSource && !field.isEager) return false;
    shape = field.kind === 'relation' ? field.target() : field.shape;
  }
  return true;
}

/** Says what a column holds, where every driver loads it alike. */
export function findValueKind(field: Field | undefined): ValueKind | undefined {
  if (field?.kind !== 'column' || field.column.members) return undefined;
  const { column } = field;
  if (column.type === 'boolean') return 'boolean';
  if (isText(column)) return 'string';
  const isNumber = (isInteger(column) || isDouble(column)) && column.loadsAs === 'number';
  return isNumber ? 'number' : undefined;
}

function needsOtherThanText(test: FieldTest): boolean {
  if (test.kind !== 'value') return test.kind === 'order';
  return test.value !== null && typeof test.value !== 'string';
}
