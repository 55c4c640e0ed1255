// What can be told of a resource's keys: by its source once the app runs, and else by their names.

import { isDataRelation, pathsIn } from '../../core/policies/field-relations.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { Source } from '../../core/policies/source.js';
import { listParts, type ThroughRule } from '../../core/rules/rule.js';
import { plain } from '../../nest/plans/named-resources.js';
import { listPolicies, type ResourceWithPolicy } from '../report/policies.js';

/** Gives the source of a resource. The command has none, unless it starts the app. */
export type SourceFinder = (resource: string) => Source | undefined;

export const NO_SOURCES: SourceFinder = () => undefined;

const ID_SUFFIX = /(?<=.)(Id|ID|_id)s?$/;

export class Keys {
  private readonly types: ReadonlyMap<string, ResourceWithPolicy>;

  constructor(
    resources: ResourceRegistry,
    private readonly findSource: SourceFinder,
  ) {
    this.types = new Map(listPolicies(resources).map((type) => [type.name, type]));
  }

  isPrimaryKey({ name, hasSource }: ResourceWithPolicy, field: string): boolean {
    if (hasSource) return this.findSource(name)?.primaryKey === field;
    return field === 'id' || field === '_id';
  }

  /** The path of the foreign key that a parameter is named like: `project_id` or `project.id` for `:projectId`. */
  findKeyNamedLike(resource: string, parameter: string): string | undefined {
    const type = this.types.get(resource);
    if (!type) return undefined;
    const isAlike = (field: string): boolean => toRelationName(field) === toRelationName(parameter);
    const source = this.findSource(resource);
    const fields = source?.fields([]);
    const alike = [...(fields?.keys() ?? listMentionedFields(type))].filter(isAlike);
    const key = alike.find((field) => ID_SUFFIX.test(field) || fields?.get(field)?.references);
    if (key !== undefined) return key;

    const relation = alike.find((field) =>
      fields ? fields.get(field)?.kind === 'relation' : findDeclaredTarget(type, field),
    );
    if (relation === undefined) return undefined;
    return `${relation}.${fields?.get(relation)?.foreignKey?.[0]?.related ?? 'id'}`;
  }

  /** The resource with a policy that a field points to, if the field is a foreign key or a relation. */
  findTarget(type: ResourceWithPolicy, field: string): ResourceWithPolicy | undefined {
    const source = this.findSource(type.name);
    const known = source?.fields([])?.get(field);
    const relation = known?.kind === 'relation' ? field : known?.references?.relation;
    const declared = findDeclaredTarget(type, relation ?? field);
    if (declared !== undefined) return this.types.get(declared);
    if (relation === undefined && !ID_SUFFIX.test(field)) return undefined;

    const all = [...this.types.values()];
    const related = relation === undefined ? undefined : source?.fields([relation]);
    const sameTable =
      related && all.find(({ name }) => haveSameKeys(related, this.findSource(name)?.fields([])));
    return sameTable ?? all.find(({ name }) => toRelationName(name) === toRelationName(field));
  }
}

/** What `folderId`, `folder_ids`, `folders` and `folder` have in common. */
function toRelationName(field: string): string {
  return plain(field.replace(ID_SUFFIX, '')).replace(/(?<=..)s$/, '');
}

/** The resource that `fields.nested` or a `through` gives for a relation, or for its key. */
function findDeclaredTarget(type: ResourceWithPolicy, field: string): string | undefined {
  const steps = listFirstSteps(type).map(({ field: name, resource }) => [name, resource] as const);
  const declared = [...type.policy.nested, ...steps];
  return declared.find(([name]) => toRelationName(name) === toRelationName(field))?.[1];
}

function listFirstSteps({ policy }: ResourceWithPolicy): ThroughRule[] {
  return [...policy.actions.values()]
    .flatMap((rule) => listParts(rule, ({ kind }) => kind !== 'through'))
    .filter((part) => part.kind === 'through');
}

/** The fields of its own objects that a policy names anywhere. */
function listMentionedFields(type: ResourceWithPolicy): string[] {
  const { policy, relations } = type;
  const paths = [...relations.values()].flatMap((one) =>
    isDataRelation(one) ? pathsIn(one.spec) : [],
  );
  return [
    ...(policy.read?.keys() ?? []),
    ...(policy.write?.keys() ?? []),
    ...paths.flatMap((path) => path.slice(0, 1)),
    ...listFirstSteps(type).map(({ field }) => field),
  ];
}

function haveSameKeys(a: ReadonlyMap<string, unknown>, b?: ReadonlyMap<string, unknown>): boolean {
  return a.size === b?.size && [...a.keys()].every((key) => b.has(key));
}
