import { isDeepStrictEqual } from 'node:util';
import { readField } from '../../core/values.js';
import { declaredOn } from '../../nest/decorators/declaration.js';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import { isUnguarded, type Plan } from '../../nest/plans/plan.js';
import type { Claims, Model, Schema } from './schema.js';

/** Nest reads the fields of an `@ObjectType` class as plain properties, so no guard sees them. */
export function modelProblems(models: readonly Model[], schema: Schema): string[] {
  const places = models.flatMap(({ target, type }) => {
    const served = schema.getTypeMap()[type.name];
    if (!served) return [];
    const fields = Object.keys(served.getFields?.() ?? {});
    return listPrototypes(target).flatMap((prototype) =>
      [undefined, ...Object.getOwnPropertyNames(prototype), ...fields]
        .filter((name) => name !== 'constructor' && declaredOn(prototype, name).length > 0)
        .map((name) => (name === undefined ? target.name : `${target.name}.${name}`)),
    );
  });
  return [...new Set(places)].map(
    (place) =>
      `${place}: a declaration on a GraphQL type's own class is never checked. Move it to a @ResolveField() or @Query() method of a @Resolver() class.`,
  );
}

/** A function in these options takes the place of the method, and so of its declaration. */
export function replacedProblems(
  claimed: Claims,
  options: Record<'resolvers' | 'loaders', unknown>,
): string[] {
  return [...claimed].flatMap(([path, { plan }]) =>
    Object.entries(options)
      .filter(
        ([, maps]) =>
          !isUnguarded(plan) && [maps].flat().some((map) => path.split('.').reduce(readField, map)),
      )
      .map(
        ([option]) =>
          `${plan.name}: the ${option} option of GraphQLModule also has ${path}, and would serve it unchecked. Remove it there.`,
      ),
  );
}

/** Nest serves one of the methods of a field, by an order that differs between its majors. */
export function rivalProblems(path: string, plans: readonly Plan[]): string[] {
  const guarded = plans.find(
    (plan) => plan.declared && plan.mode !== 'covered' && !isUnguarded(plan),
  );
  const accessOf = ({ mode, rule, authenticators }: Plan): unknown => [mode, rule, authenticators];
  const rival =
    guarded && plans.find((plan) => !isDeepStrictEqual(accessOf(plan), accessOf(guarded)));
  return rival
    ? [
        `${guarded.name}: ${rival.name} also resolves ${path}, under another declaration, and Nest may serve either. Remove one, or declare the same on both.`,
      ]
    : [];
}
