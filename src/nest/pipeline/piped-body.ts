// Pipes run after the body was checked, and may change it: a DTO has defaults, and text becomes a
// number or a boolean. What they give the handler is checked again, if it differs.

import type { Provider } from '@nestjs/common';
import { FieldForbiddenError, MAX_NAME_LENGTH } from '../../core/errors/denial.js';
import type { Findings } from '../../core/errors/findings.js';
import { changesIn } from '../../core/fields/changes.js';
import type { Data } from '../../core/fields/level.js';
import { isRecord, readField } from '../../core/values.js';
import { type BodyParameter, patchPipes, type PipedCall } from '../internals/pipes.js';
import { creates } from '../plans/parents.js';
import type { CheckedBody } from './body.js';
import type { CallState } from './call-state.js';

/** Wraps Nest's pipes before any handler is bound. Policies may come later, with a lazy module. */
export const PIPES_PROVIDER: Provider = {
  provide: Symbol('nestjs-authz:pipes'),
  useFactory: patchPipes,
};

/** The check of one call's arguments, which waits for its pipes. */
export class PipedBody {
  /** The changes as they were judged. A pipe may change the body itself. */
  private readonly judged: readonly Data[];

  constructor(
    private readonly state: CallState,
    private readonly checked: CheckedBody,
    private readonly findings: Findings,
  ) {
    this.judged = checked.changes.map((change) =>
      Object.fromEntries(
        Object.entries(change).map(([name, value]) => [
          name,
          Array.isArray(value) ? value.slice() : value,
        ]),
      ),
    );
  }

  async check({ args, parameters }: PipedCall): Promise<void> {
    // With no parameter for it, the handler may read the body from the request.
    if (parameters.length === 0) this.checked.check.replaceBooleanText(this.checked.changes);
    for (const parameter of parameters) {
      if (parameter.field === undefined) await this.checkValue(args[parameter.index], [parameter]);
    }
    const named = parameters.filter(({ field }) => field !== undefined);
    if (named.length === 0) return;

    // The parameters that take one field each are one body together.
    const { body } = this.state.call;
    const fields: Data = isRecord(body) ? { ...body } : {};
    for (const { field = '', index } of named) fields[field] = args[index];
    await this.checkValue(fields, named);
    for (const { field = '', index } of named) args[index] = readField(fields, field);
  }

  private async checkValue(value: unknown, parameters: readonly BodyParameter[]): Promise<void> {
    const { check, ignored } = this.checked;
    const source = describeSource(parameters);
    const changes = this.readChanges(value, source);
    if (!this.isAsJudged(changes)) {
      const setByApp = this.findSetByApp(changes, source);
      try {
        await check.check(changes, { ignored, setByApp });
      } catch (error) {
        if (!(error instanceof FieldForbiddenError)) throw error;
        const reason = `${source} changed the body after it was checked, as a default or a conversion does, and ${error.reason}`;
        throw new FieldForbiddenError(reason, error.fields, error.message);
      }
    }
    check.replaceBooleanText(changes);
  }

  private readChanges(value: unknown, source: string): Data[] {
    const path = this.state.plan.stages.changes?.at?.split('.') ?? [];
    try {
      return changesIn(value, path);
    } catch (error) {
      if (!(error instanceof FieldForbiddenError)) throw error;
      // Where the body held no changes either, it is only the pipes' empty shell.
      if (this.judged.length > 0)
        this.report(
          `${source} gives the handler the changes in a form that cannot be checked. Keep the form of the body, and convert it in the handler.`,
          [],
        );
      return [];
    }
  }

  private isAsJudged(changes: readonly Data[]): boolean {
    const { ignored } = this.checked;
    return changes.every((change, at) => {
      const judged = this.judged[at] ?? {};
      return [...listFields(judged), ...listFields(change)].every(
        (name) =>
          ignored.includes(name) || isUnchanged(readField(judged, name), readField(change, name)),
      );
    });
  }

  /**
   * Finds the fields that the pipes have added, and that are not judged as the caller's. On `create`
   * a default replaces nothing. Elsewhere a listed field must pass its rule, and any other is a finding.
   */
  private findSetByApp(changes: readonly Data[], source: string): Set<string> {
    const { type, ignored } = this.checked;
    const sent = new Set([...this.judged.flatMap(listFields), ...ignored]);
    const added = [...new Set(changes.flatMap(listFields))].filter((name) => !sent.has(name));
    if (creates(this.state.plan.rule, type.name)) return new Set(added);

    const unlisted = added.filter((name) => !type.policy?.write?.has(name));
    const column = unlisted
      .find((name) => type.shape?.fields?.has(name) ?? true)
      ?.slice(0, MAX_NAME_LENGTH);
    if (column !== undefined) {
      const message = `${source} adds '${column}', which fields.write of '${type.name}' does not list, so each call overwrites it. Take the default out, list the field, or set it in the handler.`;
      this.report(message, [column]);
    }
    return new Set(unlisted);
  }

  private report(message: string, fields: readonly string[]): void {
    const place = this.state.plan.name;
    if (this.findings.raise({ code: 'write_unchecked', place, message }))
      throw new FieldForbiddenError(message, fields);
  }
}

function listFields(change: Data): string[] {
  return Object.keys(change).filter((name) => change[name] !== undefined);
}

function isUnchanged(judged: unknown, value: unknown): boolean {
  if (!Array.isArray(judged) || !Array.isArray(value)) return judged === value;
  return judged.length === value.length && judged.every((item, at) => item === value[at]);
}

/** Names the DTO, where the handler has one. */
function describeSource(parameters: readonly BodyParameter[]): string {
  const dto = parameters.find(({ typeName }) => typeName !== undefined)?.typeName;
  return dto === undefined ? 'a pipe' : `${dto}, or a pipe,`;
}
