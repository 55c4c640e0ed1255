// Says in a few words what decided one part of a rule.
import { isDataRelation } from '../policies/field-relations.js';
import { type Condition, type FieldCondition, meets } from '../rules/condition.js';
import { type Context, IN_TENANT, principalIn, type Target, testsCount } from '../rules/context.js';
import type { NamesRule, Rule } from '../rules/rule.js';
import { TargetList } from '../rules/target-list.js';
import type { Unmet } from '../rules/verdict.js';
import { isDate, oneLine, readField, toText } from '../values.js';
import type { Trace } from './trace.js';

/** A caller may have chosen the text, so a line holds only so much of it. */
const MAX_LENGTH = 40;
const MAX_NAMES = 8;

/** @param result Under `not`, `holds` says that the part is known not to. */
export function describeCause(
  trace: Trace,
  result: string,
  parts: readonly { readonly result: string }[],
): string | undefined {
  const { rule, context, verdict, answer } = trace;
  if (result === 'skipped') return undefined;
  const notes = verdict === true ? [] : listOwnNotes(verdict, rule);
  if (notes.length > 0) return notes.join('; ');

  if (parts.length > 0) {
    const failsAsWhole = result === 'fails' && parts.every((part) => part.result === 'holds');
    if (!failsAsWhole || context.isNegated) return undefined;
    return rule.kind === 'through' ? 'there is no such row' : 'no one row meets all of these';
  }
  if (answer === null) return 'the object does not tell, and has no key to find its row by';
  if (answer !== undefined) return 'by the database';
  if (verdict !== true && typeof verdict.undecided?.condition === 'string')
    return verdict.undecided.condition;
  return rule === IN_TENANT ? describeTenant(context) : describeTest(rule, context);
}

/** For a list of ids, gives the line that says which of its objects a tree speaks of. */
export function describeExamples(target: Target): string[] {
  if (!(target instanceof TargetList) || target.refused.size === 0) return [];
  const { name, source } = target.type;
  const key = source?.primaryKey?.split('.') ?? ['id'];
  const ids = Array.from(
    new Set(target.refused.values()),
    ({ object }) => describeValue(key.reduce<unknown>(readField, object)) ?? [],
  ).flat();
  return ids.length > 0 ? [oneLine(`Of the ids, it failed at ${name} ${ids.join(', ')}.`)] : [];
}

/** The notes of the verdict's causes belong to the parts that they name. */
function listOwnNotes(unmet: Unmet, rule: Rule): string[] {
  if (unmet.rule !== rule) return [];
  const notes: string[] = [];
  unmet.explain?.(notes);
  const inner = unmet.causes?.flatMap((cause) => listOwnNotes(cause, rule)) ?? [];
  return [...new Set([...notes, ...inner])];
}

function describeTenant({ target, evaluation: { tenant } }: Context): string {
  if (target?.object === undefined) return 'there is no object';
  if (tenant === undefined) return 'the call has no tenant';
  const path = target.type?.tenantPath ?? [];
  const found = describeValue(path.reduce<unknown>(readField, target.object));
  const inCall = `the call is in ${String(describeValue(tenant))}`;
  return found === undefined ? inCall : `${path.join('.')} is ${found}, and ${inCall}`;
}

function describeTest(rule: Rule, context: Context): string | undefined {
  const { caller, evaluation, standing, target } = context;
  if (rule.kind === 'anyone') return undefined;
  if (standing === 'otherTenant') return 'outside the tenant, only platform() counts';
  const isOutsider = !testsCount(context) || (!caller && evaluation.caller !== undefined);
  const nobody = evaluation.caller
    ? 'the caller is no member of the tenant'
    : 'no one is signed in';
  if (!testsCount(context)) return nobody;

  const values = listValues(rule, context);
  if (values.length > 0) return values.join(', ');
  if (rule.kind === 'check' || rule.kind === 'through') return undefined;
  if (isOutsider || !caller) return nobody;
  if (rule.kind === 'role' || rule.kind === 'permission' || rule.kind === 'scope')
    return describeHeld(rule, context);
  if (rule.kind === 'notImpersonated' && caller.actor)
    return `the actor is ${String(describeValue(caller.actor.id))}`;
  const lacksObject = target?.wasRead && target.object === undefined;
  return rule.kind === 'relation' && lacksObject ? 'there is no object' : undefined;
}

function describeHeld({ kind }: NamesRule, { caller, grants }: Context): string {
  const lists = { role: grants?.roles, permission: grants?.permissions, scope: caller?.scopes };
  const list = lists[kind];
  // A principal that the app made may have no lists.
  const held: readonly string[] = Array.isArray(list) ? list : [];
  if (held.length === 0) return `the caller has no ${kind}`;
  const shown = held.slice(0, MAX_NAMES).map(describeValue).join(', ');
  const more = held.length > MAX_NAMES ? ` and ${held.length - MAX_NAMES} more` : '';
  return `the caller has ${shown}${more}`;
}

/** Lists the fields that a test read from the object or the call, with their values. */
function listValues(rule: Rule, context: Context): string[] {
  const { target, caller, question, evaluation } = context;
  if (rule.kind === 'self') {
    const holder = question === 'endpoint' ? evaluation.call?.params : target?.object;
    const value = describeValue(readField(holder, rule.param));
    return value === undefined ? [] : [`${rule.param} is ${value}`];
  }
  if (rule.kind !== 'relation' || !target) return [];
  const relation = target.type?.relations.get(rule.names[0] ?? '');
  if (!relation || !isDataRelation(relation)) return [];

  const reading = {
    id: caller?.id,
    principal: () => principalIn(context),
    now: () => evaluation.now,
  };
  const values = listFieldTests(relation.rows(reading, false)).flatMap((test) => {
    const isBelieved = meets(target.object, test, undefined, target.shape) !== undefined;
    const found = test.path.reduce<unknown>(readField, target.object);
    const value = describeValue(found);
    if (!isBelieved || value === undefined) return [];
    // A field that is compared with a claim, or only with null, may hold a token or a hash.
    const isTestForNull = test.kind === 'value' && test.value === null;
    const mayBeSecret = isTestForNull || (test.kind === 'id' && test.id !== caller?.id);
    return `${test.path.join('.')} is ${mayBeSecret && found !== null ? 'set' : value}`;
  });
  return [...new Set(values)];
}

function listFieldTests(condition: Condition): FieldCondition[] {
  if (condition.kind === 'not') return listFieldTests(condition.condition);
  if ('conditions' in condition) return condition.conditions.flatMap(listFieldTests);
  return 'path' in condition && condition.kind !== 'some' ? [condition] : [];
}

/** Puts a single value into words. An object or a list gives `undefined`. */
function describeValue(value: unknown): string | undefined {
  if (isDate(value)) return value.toJSON();
  if (value === null || typeof value === 'boolean' || typeof value === 'number')
    return String(value);
  const text = value === '' ? value : toText(value);
  if (text === undefined || typeof value === 'bigint') return text;
  return JSON.stringify(text.length > MAX_LENGTH ? `${text.slice(0, MAX_LENGTH)}…` : text);
}
