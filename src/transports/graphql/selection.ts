import { readInfo, type Selection } from './graphql.call.js';

type Variables = Readonly<Record<string, unknown>>;

/** By the variables of an execution, and then by the node of a field. The items of a list share both. */
const selected = new WeakMap<Variables, Map<Selection | undefined, ReadonlySet<string>>>();

/** The names of the fields that the query asks of a field's value, whatever the type of their fragment. */
export function listSelectedFields(args: readonly unknown[]): ReadonlySet<string> {
  const { fieldNodes = [], fragments = {}, variableValues = {} } = readInfo(args);
  const ofExecution = selected.get(variableValues) ?? new Map<Selection | undefined, Set<string>>();
  selected.set(variableValues, ofExecution);
  const known = fieldNodes.length === 1 && ofExecution.get(fieldNodes[0]);
  if (known) return known;

  const names = new Set<string>();
  // The loop reaches the fragments that it adds.
  const parents = new Set(fieldNodes);
  for (const { selectionSet } of parents) {
    for (const node of selectionSet?.selections ?? []) {
      if (isSkipped(node, variableValues)) continue;
      const name = node.name?.value ?? '';
      if (node.kind === 'Field') names.add(name);
      else parents.add(node.kind === 'FragmentSpread' ? (fragments[name] ?? node) : node);
    }
  }
  if (fieldNodes.length === 1) ofExecution.set(fieldNodes[0], names);
  return names;
}

/** Whether the query wants the items of a list sent one by one. */
export function isStreamed(args: readonly unknown[]): boolean {
  const { fieldNodes = [] } = readInfo(args);
  return fieldNodes.some(({ directives }) =>
    directives?.some(({ name }) => name.value === 'stream'),
  );
}

function isSkipped({ directives = [] }: Selection, variables: Variables): boolean {
  return directives.some(({ name, arguments: [condition] = [] }) => {
    const variable = condition?.value.name;
    const holds = variable ? variables[variable.value] : condition?.value.value;
    return name.value === 'skip' ? holds === true : name.value === 'include' && holds === false;
  });
}
