// The server validates a tool's result against its `outputSchema` after we have redacted it. A field
// that the schema requires and the policy keeps back makes the call fail with a bare internal error.

import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { describeRule } from '../../core/rules/kinds.js';
import type { Rule } from '../../core/rules/rule.js';
import { readField } from '../../core/values.js';
import type { Plan } from '../../nest/plans/plan.js';
import { findHandlerMethod } from './capabilities.js';
import { TOOL_OPTIONS } from './strategy.js';

interface JsonSchema {
  readonly required?: readonly string[];
  readonly properties?: Readonly<Record<string, JsonSchema | undefined>>;
  readonly items?: JsonSchema;
}

/** A schema that can describe itself, as those of Zod, ArkType and Valibot do. */
interface StandardSchema {
  readonly '~standard'?: { readonly jsonSchema?: { input(options: object): JsonSchema } };
}

export interface SchemaConflict {
  /** No caller gets the field, so no call can succeed. Otherwise only some callers do. */
  readonly isCertain: boolean;
  readonly message: string;
}

/** Finds the fields that a tool's `outputSchema` requires, and that a caller may not get. */
export function findSchemaConflicts(plan: Plan, policies: ResourceRegistry): SchemaConflict[] {
  const { serves, name: place } = plan;
  const tool: unknown = Reflect.getMetadata(TOOL_OPTIONS, findHandlerMethod(plan));
  if (!serves || readField(tool, 'disableResponseValidation') === true) return [];

  const find = (
    outer: JsonSchema | undefined,
    resource: string,
    isTop: boolean,
  ): SchemaConflict[] => {
    const schema = findItems(outer);
    const policy = policies.findPolicy(resource);
    if (!schema || !policy) return [];
    const own = (schema.required ?? []).flatMap((field): SchemaConflict | [] => {
      const rule = policy.read ? policy.read.get(field) : true;
      if (rule === true || (isTop && serves.actions && field === 'can')) return [];
      if (rule && isTop && isNeededToCall(rule, plan, resource, policies)) return [];
      const fault = rule ? `gives only where ${describeRule(rule)} holds` : 'does not list';
      const message = `${place}: its outputSchema requires '${field}', which fields.read of '${resource}' ${fault}. A result without it fails. Make it optional in the schema.`;
      return { isCertain: !rule, message };
    });
    const nested = [...policy.nested].flatMap(([field, inner]) =>
      policy.read?.has(field) === false ? [] : find(schema.properties?.[field], inner, false),
    );
    return [...own, ...nested];
  };

  let schema = toJsonSchema(readField(tool, 'outputSchema'));
  for (const key of serves.at?.split('.') ?? []) schema = findItems(schema)?.properties?.[key];
  return find(schema, serves.resource, true);
}

/** Whether the tool's own action has this very rule, so that everyone who gets in meets it. */
function isNeededToCall(
  rule: Rule,
  plan: Plan,
  resource: string,
  policies: ResourceRegistry,
): boolean {
  const listNeeds = (part: Rule | undefined): Rule[] => {
    if (part?.kind === 'allOf') return [part, ...part.rules.flatMap(listNeeds)];
    if (part?.kind !== 'can' || part.resource !== resource) return part ? [part] : [];
    return [part, ...listNeeds(policies.findPolicy(resource)?.actions.get(part.action))];
  };
  const needs = new Set(listNeeds(plan.rule).map((part) => describeRule(part)));
  const isMet = (part: Rule): boolean =>
    needs.has(describeRule(part)) || (part.kind === 'anyOf' && part.rules.some(isMet));
  return isMet(rule);
}

function findItems(schema: JsonSchema | undefined): JsonSchema | undefined {
  return schema?.items ? findItems(schema.items) : schema;
}

/** Describes what a schema takes, so a field with a default is not required. One that cannot is passed over. */
function toJsonSchema(schema: unknown): JsonSchema | undefined {
  const standard = (schema as StandardSchema | undefined)?.['~standard'];
  if (!standard) return schema as JsonSchema | undefined;
  try {
    return standard.jsonSchema?.input({ target: 'draft-2020-12' });
  } catch {
    return undefined;
  }
}
