// What becomes of the objects that a handler returns: which are proved, and what happens to the others.
import { DenialError } from '../errors/denial.js';
import type { Finding, Findings } from '../errors/findings.js';
import { andThen, type MaybePromise } from '../maybe-promise.js';
import type { Outcome } from '../policies/decide-lists.js';
import { ANYONE, evaluateForRows } from '../policies/decide.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { CallList } from '../policies/where.js';
import { type Condition, meets, negate } from '../rules/condition.js';
import type { Evaluation } from '../rules/context.js';
import { type CanRule, CREATE, type Rule } from '../rules/rule.js';
import { toCondition } from '../rules/verdict.js';
import { isPlain, readField, toText } from '../values.js';
import { identifyByColumn } from './id-column.js';
import { type Candidate, type Data, type Proof, readOwnField, type RuleTester } from './level.js';
import { findOrigins } from './mistaken-ids.js';
import { readKey } from './originals.js';

/** What an endpoint's declarations say about the objects that it serves. */
export interface ProofPlan {
  /** An object must pass it, within its tenant. */
  readonly rule: Rule;
  /** The actions that the rule is made of. */
  readonly actions: readonly string[];
  /** The unique column that an answer's `id` holds, if that is not the primary key. */
  readonly idColumn: string | undefined;
  /** Nothing says that the answer is the resource, but for a rule that names it. */
  readonly isGuessed: boolean;
  /** The endpoint reads no credential. */
  readonly isPublic: boolean;
}

/** Makes the rule of a proof: `read`, or any of the endpoint's own actions. With neither, the tenant test is all. */
export function makeProofRule(resource: string, actions: readonly string[]): Rule {
  const rules: Rule[] = actions.map((action): CanRule => ({ kind: 'can', resource, action }));
  // What was just created is the caller's to see.
  if (actions.length === 0 || actions.includes(CREATE)) rules.unshift(ANYONE);
  return rules.length === 1 ? (rules[0] as Rule) : { kind: 'anyOf', rules };
}

/** The objects that the guard has checked. Their keys are read at once, since a delete may clear them. */
export class CheckedRows {
  readonly objects: ReadonlySet<unknown>;
  readonly keys: ReadonlySet<string | undefined>;

  constructor(objects: readonly unknown[], type: ResourceType, idColumn: string | undefined) {
    this.objects = new Set(objects);
    this.keys = new Set(objects.map((object) => toText(readKey(object, type, idColumn))));
  }
}

/** What a call knows by the time that its handler has answered. */
export interface CallFacts {
  readonly checked: CheckedRows | undefined;
  /** Under a `@CanList` of the resource that is served. */
  readonly list: CallList | undefined;
  /** Where such a list is of the children of some parents: the test that its rows must meet. */
  readonly children: Condition | undefined;
}

/** Why an object was not proved. */
type Fault = 'otherTenant' | 'listedAndFails' | 'fails' | 'unknown' | 'otherResource' | 'gone';

/** An object that the rule did not hold for. */
interface Doubt {
  readonly index: number;
  readonly candidate: Candidate;
  readonly outcome: Outcome;
}

/** The proof of one answer, or of one value of a stream. */
export class AnswerProof implements Proof {
  readonly rule: Rule;
  readonly idColumn: string | undefined;

  /** @param leavesOut A forbidden object is left out, as GraphQL does, and the rest is served. */
  constructor(
    private readonly plan: ProofPlan,
    private readonly call: CallFacts,
    private readonly evaluation: Evaluation,
    private readonly type: ResourceType,
    private readonly findings: Findings,
    private readonly leavesOut = false,
  ) {
    this.rule = plan.rule;
    this.idColumn = plan.idColumn;
  }

  /** Gives a tester that finds the row of each object in the way that the endpoint has declared. */
  identify(tester: RuleTester): RuleTester {
    return this.idColumn === undefined ? tester : identifyByColumn(tester, this.idColumn);
  }

  isProved(object: unknown): boolean {
    const { checked, list } = this.call;
    if (list?.lastFilter?.passed.has(object) || checked?.objects.has(object)) return true;
    // Only a source's key names one row among those of all tenants.
    return this.isCheckedByKey(object) && this.hasUniqueKey(object);
  }

  /** A function of the app that was written for a whole row may trip over a DTO. */
  tolerate(error: unknown): MaybePromise<void> {
    if (readField(error, 'name') !== 'TypeError') throw error;
    return andThen(this.findRows(), (rows) => {
      if (typeof rows !== 'string') throw error;
    });
  }

  judge(
    tester: RuleTester,
    candidates: readonly Candidate[],
    outcomes: readonly Outcome[],
  ): MaybePromise<readonly boolean[]> {
    const judged = this.judgeByRule(tester, candidates, outcomes);
    const { children } = this.call;
    if (!children) return judged;
    return andThen(judged, (passes) => this.judgeByParents(children, candidates, passes));
  }

  private judgeByRule(
    tester: RuleTester,
    candidates: readonly Candidate[],
    outcomes: readonly Outcome[],
  ): MaybePromise<readonly boolean[]> {
    const passes = new Array<boolean>(candidates.length).fill(true);
    const doubts: Doubt[] = [];
    for (let index = 0; index < candidates.length; index++) {
      const outcome = outcomes[index] ?? 'unknown';
      const candidate = candidates[index] as Candidate;
      if (outcome !== 'holds' && !this.isProved(candidate.object))
        doubts.push({ index, candidate, outcome });
    }
    if (doubts.length === 0) return passes;

    return this.findFaults(tester, doubts).then(async (faults) => {
      await this.spareMistakenIds(tester, doubts, faults);
      this.report(doubts, faults);
      for (const [at, { index, candidate }] of doubts.entries())
        passes[index] = this.isServed(candidate, faults[at]);
      return passes;
    });
  }

  /** A rule on the parent may be all that guards its children, so another parent's child is forbidden. */
  private async judgeByParents(
    children: Condition,
    candidates: readonly Candidate[],
    passes: readonly boolean[],
  ): Promise<readonly boolean[]> {
    const objects = candidates
      .filter(({ object }, at) => passes[at] && !this.isProved(object))
      .map(({ object }) => object);
    const belongs = await this.findBelonging(children, objects);
    const stray = objects.find((object) => belongs.get(object) === false);
    const undecided = objects.find((object) => belongs.get(object) === undefined);
    if (stray) {
      const message = this.explain('otherParent', this.name(stray));
      if (!this.leavesOut) throw new DenialError('answer_forbidden', message);
      this.warnOnce(`${message} It was left out.`);
    } else if (undecided && !this.leavesOut) {
      this.unproved(
        `its answer holds ${this.name(undecided)}, whose parent cannot be told. Return its key or the fields of its parents too; they need not be in fields.read.`,
      );
    }
    return candidates.map(({ object }, at) => passes[at] === true && belongs.get(object) !== false);
  }

  /** Says of each object whether it belongs to the parents, or `undefined` where nothing tells. */
  private async findBelonging(
    children: Condition,
    objects: readonly unknown[],
  ): Promise<Map<unknown, boolean | undefined>> {
    const { source, shape } = this.type;
    const filtered = this.indexFiltered();
    const belongs = new Map<unknown, boolean | undefined>();
    for (const object of objects) {
      const wasPassed = filtered.get(object) ?? filtered.get(this.readKey(object));
      belongs.set(object, wasPassed ?? meets(object, children, undefined, shape));
    }
    if (!source || this.idColumn !== undefined) return belongs;

    // A DTO may show a key in another form. A row that has gone since is under no other parent.
    const asked = objects.filter((one) => belongs.get(one) !== true && this.hasUniqueKey(one));
    if (asked.length === 0) return belongs;
    const isElsewhere = await source.matching(asked as object[], negate(children));
    for (const [at, object] of asked.entries()) belongs.set(object, isElsewhere[at] !== true);
    return belongs;
  }

  /** Reports the first object that has data, and none of the fields of its policy's list. */
  requireListedFields(type: ResourceType, rows: readonly Candidate[], field?: string): void {
    const listed = type.policy?.read;
    if (!listed || listed.size === 0 || rows.length === 0) return;
    const names = [...listed.keys()];
    const stray = rows.find(({ data = {} }) => {
      if (names.some((name) => readOwnField(data, name) !== undefined)) return false;
      return !isPlain(data) || Object.keys(data).length > 0;
    });
    if (!stray) return;
    const place = field === undefined ? 'an object of its answer' : `an object in '${field}'`;
    const fix =
      field === undefined
        ? `If it wraps the ${type.name}, say where that is with @Serves('${type.name}', { at }) or the envelope option. If it is something else, say @Serves(false). Convert a Mongoose document before a serializer gets it.`
        : 'A nested field holds one loaded object or a list of them, and no map or promise.';
    this.unproved(
      `${place} has no field that fields.read of '${type.name}' lists, so nothing is left of it${listKeys(stray.data)}. ${fix}`,
    );
  }

  /** Raises the finding `answer_unproved`, and throws if the app refuses it. */
  unproved(message: string): void {
    raiseOnAnswer(this.findings, {
      code: 'answer_unproved',
      place: this.evaluation.place,
      message,
    });
  }

  // An answer in which all is proved never gets past here.

  /** Finds out what is wrong with each object. One that turns out to be proved has no fault. */
  private async findFaults(
    tester: RuleTester,
    doubts: readonly Doubt[],
  ): Promise<(Fault | undefined)[]> {
    const { type } = this;
    const candidates = doubts.map(({ candidate }) => candidate);
    const [tenancy] = type.hasTenant ? await tester.test([ANYONE], type, candidates, ANYONE) : [];
    const rows = await this.findRows();
    const passesAsStored = await this.askStoredRows(doubts, rows);
    const filtered = this.indexFiltered();

    return doubts.map((doubt, at): Fault | undefined => {
      const { outcome } = doubt;
      const { object } = doubt.candidate;
      if (outcome === 'other') return 'otherResource';
      if (tenancy?.[at] === 'fails')
        return this.isOfOtherTenant(object) ? 'otherTenant' : this.judgeFailure(object, rows);

      const wasPassed = filtered.get(object) ?? filtered.get(this.readKey(object));
      if (wasPassed === false && outcome !== 'gone') return 'listedAndFails';
      const isCreated = this.plan.actions.includes(CREATE);
      const isKnown = wasPassed === true || isCreated || this.isCheckedByKey(object);
      if (isKnown || passesAsStored.has(doubt)) return undefined;
      if (outcome === 'fails') return this.judgeFailure(object, rows);
      // No row need have the id of something else.
      const mayBeOther = this.plan.isGuessed && !this.isOwnRow(object);
      return outcome === 'gone' && !mayBeOther ? 'gone' : 'unknown';
    });
  }

  /**
   * Clears the faults of DTOs that were made from rows which pass, and were only taken for others by
   * their `id`. An app that has not asked for `'0.3'` is warned, and keeps working.
   */
  private async spareMistakenIds(
    tester: RuleTester,
    doubts: readonly Doubt[],
    faults: (Fault | undefined)[],
  ): Promise<void> {
    const { type, call } = this;
    const places = [...faults.keys()].filter((at) => isForbidden(faults[at]));
    if (places.length === 0 || this.findings.level || this.idColumn !== undefined) return;
    const dtos = places.map((at) => doubts[at]?.candidate.object as object);
    const seen = [...(call.checked?.objects ?? []), ...(call.list?.lastFilter?.items ?? [])];
    // A column may be of a type that cannot be looked up. The faults then stand.
    const found = await findOrigins(dtos, type, this.evaluation.tenant, seen).catch(() => []);
    const origins = found.flatMap((origin) => origin ?? []);
    // One object that has none shows that rows are leaking, and the others may only look alike.
    if (origins.length < places.length) return;
    const [outcomes = []] = await tester.test([this.rule], type, origins);
    if (!origins.every((_origin, at) => outcomes[at] === 'holds')) return;

    for (const at of places) faults[at] = undefined;
    this.unproved(
      `the id in its answer is not the primary key, so each ${type.name} is judged by another row, and may get that row's fields. Say @Serves('${type.name}', { id: '${String(origins[0]?.column)}' }), or name the unique column that it holds.`,
    );
  }

  /** A failure is not known where the object may be something else, or may only lack what a function reads. */
  private judgeFailure(object: unknown, rows: Condition | string): Fault {
    const isInDoubt = typeof rows === 'string' || this.plan.isGuessed;
    if (isInDoubt && !this.isOwnRow(object)) return 'unknown';
    return this.call.list ? 'listedAndFails' : 'fails';
  }

  /** Whether an object that fails the tenant test is known to belong to another tenant. */
  private isOfOtherTenant(object: unknown): boolean {
    const { type, plan } = this;
    if (plan.isPublic && this.evaluation.tenant === undefined) return false;
    const path = type.tenantPath ?? [];
    const hasNoTenant = meets(object, { kind: 'value', path, value: null }, undefined, type.shape);
    if (hasNoTenant !== undefined) return !hasNoTenant;
    // Only its id has told, and that may be the id of something else.
    return !plan.isGuessed || this.isOwnRow(object);
  }

  /** The rows that pass, or why no query can say. Those of a list are what its handler got, at the time when it got them. */
  private findRows(): MaybePromise<Condition | string> {
    const listed = this.call.list?.ruleRows;
    if (listed !== undefined && typeof listed !== 'string') return listed;
    return andThen(evaluateForRows(this.rule, this.evaluation, this.type), toCondition);
  }

  /** Finds the objects that failed only because time has passed, or because a DTO shows a value in another form. */
  private async askStoredRows(
    doubts: readonly Doubt[],
    rows: Condition | string,
  ): Promise<Set<Doubt>> {
    const failed = doubts.filter(({ outcome }) => outcome === 'fails');
    if (typeof rows === 'string' || failed.length === 0) return new Set();
    const objects = failed.map(({ candidate }) => candidate.object as object);
    const source = this.idColumn === undefined ? this.type.source : undefined;
    const passes = source
      ? await source.matching(objects, rows)
      : objects.map((object) => this.idColumn === undefined && meets(object, rows));
    return new Set(failed.filter((_doubt, at) => passes[at] === true));
  }

  /** Says, by object and by key, whether the last `where.filter()` passed it. A key that it both passed and refused tells nothing. */
  private indexFiltered(): Map<unknown, boolean | undefined> {
    const index = new Map<unknown, boolean | undefined>();
    const { items = [], passed } = this.call.list?.lastFilter ?? {};
    for (const item of items) {
      const hasPassed = passed?.has(item) === true;
      const key = this.readKey(item);
      index.set(item, hasPassed);
      if (key === undefined) continue;
      const isAmbiguous = index.has(key) && index.get(key) !== hasPassed;
      index.set(key, isAmbiguous ? undefined : hasPassed);
    }
    return index;
  }

  /** Logs one line for the worst fault, however many objects have one, and throws if nothing may be sent. */
  private report(doubts: readonly Doubt[], faults: readonly (Fault | undefined)[]): void {
    const describe = (fault: Fault): string | undefined => {
      const object = doubts[faults.indexOf(fault)]?.candidate.object;
      if (object === undefined) return undefined;
      const more = faults.filter((one) => one === fault).length - 1;
      return this.explain(fault, `${this.name(object)}${more > 0 ? ` (and ${more} more)` : ''}`);
    };
    const forbidden = describe('otherTenant') ?? describe('listedAndFails');
    if (this.leavesOut) {
      // What cannot be decided is let be: an object of an unguarded type need not be the resource at all.
      if (forbidden) this.warnOnce(`${forbidden} It was left out.`);
      const failed = describe('fails');
      if (failed) this.unproved(failed);
      return;
    }
    if (forbidden) throw new DenialError('answer_forbidden', forbidden);
    // This says more about a wrapper than that it has no id.
    const undecided = doubts.filter((_doubt, at) => faults[at] === 'unknown');
    this.requireListedFields(
      this.type,
      undecided.map(({ candidate }) => candidate),
    );
    const unproved = describe('fails') ?? describe('otherResource') ?? describe('unknown');
    if (unproved) this.unproved(unproved);
    const gone = this.findings.level && !this.mayHaveDeleted && describe('gone');
    if (gone) this.warnOnce(gone);
  }

  /** Whether an object is sent, in an answer that was not refused. */
  private isServed(candidate: Candidate, fault: Fault | undefined): boolean {
    if (isForbidden(fault)) return false;
    if (fault !== 'gone' || !this.findings.level) return true;
    // No rule can be decided for a row that is gone. The answer of a delete still tells which rows it took.
    const isCopied = this.type.policy?.read !== undefined && candidate.data !== undefined;
    if (!this.mayHaveDeleted || !isCopied) return false;
    const keys = ['id', this.type.source?.primaryKey ?? '_id'];
    const entries = keys.map((key) => [key, readOwnField(candidate.data as Data, key)] as const);
    Object.assign(candidate, { data: Object.fromEntries(entries) });
    return true;
  }

  private get mayHaveDeleted(): boolean {
    return this.call.list !== undefined && this.plan.actions.some((action) => action !== 'read');
  }

  private explain(fault: Fault | 'otherParent', row: string): string {
    const { name } = this.type;
    const actions = this.plan.actions.map((action) => `'${action}'`).join(' and ');
    const wrongId = `If the answer's id is not the primary key, say @Serves('${name}', { id: 'column' }).`;
    const cause = this.call.list
      ? `Likely its query lost the filter: where() was not passed, or an orWhere, a second where, raw SQL with an OR or a spread replaced it. Put your own conditions into where(own).`
      : `Likely the handler loads it with a query of its own. Return the @Resource() that was checked, or list with @CanList and @Where().`;
    switch (fault) {
      case 'otherTenant':
        if (this.evaluation.tenant === undefined)
          return `its answer holds ${row}, which belongs to a tenant, and the call has none. To reach across tenants, give 'read' a platform() rule, or say @Serves(false) and use AuthzService.redact().`;
        return `its answer holds ${row}, which is another tenant's. ${cause} ${wrongId}`;
      case 'otherParent':
        return `its answer holds ${row}, which belongs to another parent than the call names. ${cause} ${wrongId}`;
      case 'listedAndFails':
      case 'fails':
        return `its answer holds ${row}, which fails ${actions || 'the tenant test'} for this caller. ${cause} ${wrongId}`;
      case 'otherResource':
        return `its answer holds a row of another table in the place of ${row}. Name that resource with @Serves().`;
      case 'gone':
        return `${row} was left out of its answer, since the row is not there. If it was not just deleted, the answer's id is not the primary key: say @Serves('${name}', { id: 'column' }).`;
      case 'unknown':
        return `its answer holds ${row}, which cannot be proved: it lacks what ${actions || 'the tenant test'} reads, and no stored row can be asked. Return its key or those fields too; they need not be in fields.read. ${wrongId} If it is no ${name}, say @Serves(false).`;
    }
  }

  /** Names an object for the log. A caller may have chosen its id, so that is quoted and kept short. */
  private name(object: unknown): string {
    const key = this.readKey(object);
    if (key === undefined) return `a ${this.type.name} with no id`;
    return `${this.type.name} ${JSON.stringify(key.slice(0, MAX_NAME))}`;
  }

  private warnOnce(message: string): void {
    const { place } = this.evaluation;
    this.findings.warnOnce(`left out:${place}`, `${place}: ${message}`);
  }

  private readKey(object: unknown): string | undefined {
    return toText(readKey(object, this.type, this.idColumn));
  }

  private isCheckedByKey(object: unknown): boolean {
    const { checked } = this.call;
    if (!checked) return false;
    const key = this.readKey(object);
    return key !== undefined && checked.keys.has(key) && !this.type.isOfOtherResource(object);
  }

  private hasUniqueKey(object: unknown): boolean {
    const primaryKey = this.type.source?.primaryKey;
    if (primaryKey === undefined) return false;
    return this.idColumn !== undefined || readField(object, primaryKey) !== undefined;
  }

  private isOwnRow(object: unknown): boolean {
    return this.type.source?.recognize?.(object as object) === 'own';
  }
}

/** Whether an object with this fault is never sent, at any level of strictness. */
function isForbidden(fault: Fault | undefined): boolean {
  return fault === 'otherTenant' || fault === 'listedAndFails';
}

/** How much of an id or a key goes into the log. */
const MAX_NAME = 60;

/** Lists the first keys of an object for the log. */
function listKeys(data: Data = {}): string {
  const keys = Object.keys(data).slice(0, 5);
  const names = keys.map((key) => JSON.stringify(key.slice(0, MAX_NAME)));
  return names.length > 0 ? ` (it has ${names.join(', ')})` : '';
}

/** Raises a finding about an answer. It throws the denial if the app refuses the finding. */
export function raiseOnAnswer(findings: Findings, finding: Finding): void {
  if (findings.raise(finding))
    throw new DenialError('answer_forbidden', `${finding.message} [${finding.code}]`);
}
