import type { StrictLevel } from '../../core/errors/findings.js';
import { makeProofRule, type ProofPlan } from '../../core/fields/proof.js';
import { redacts } from '../../core/fields/redact.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { CREATE, objectRulesIn, type Rule, walkRule } from '../../core/rules/rule.js';
import { readLocation, type ResourceLocation } from '../decorators/data.js';
import type { Mode } from '../decorators/declaration.js';
import type { ParameterUse } from '../decorators/parameter-uses.js';
import type { Endpoint, HandlerIo } from '../transport.js';
import type { NamedResource, NamedResources } from './named-resources.js';
import { describeIo, type PlanData } from './plan-data.js';

/** Which stages of the pipeline an endpoint uses. A call pays for no other. */
export interface Stages {
  /** False under `@Public()` and `@BypassAuth()`: no credential is read. */
  readonly signsIn: boolean;
  /** The part of the body that is checked against `fields.write`. */
  readonly changes: Changes | undefined;
  /** An answer is refused unless the handler has used its `@Where()`. */
  readonly checksList: boolean;
  /** What the handler writes to the response itself is checked first. */
  readonly holdsResponse: boolean;
  /** The part of the answer that holds a resource. */
  readonly served: Served | undefined;
  /** Our interceptor proves and redacts that part. In GraphQL the schema does. */
  readonly provesAnswer: boolean;
  /** The handler sends that part itself, where nothing can hold it back. */
  readonly isAnswerUnseen: boolean;
  /** Rows that nobody declared are looked for. */
  readonly findsRows: boolean;
  /** Our interceptor looks at the answer, to prove it or to find such rows. */
  readonly checksAnswer: boolean;
  /** It looks for them in exceptions too. */
  readonly searchesErrors: boolean;
  /** The endpoint is declared as a stream, which ends with its credential. */
  readonly watchesStream: boolean;
  /** Which of our two interceptors these stages need, and whether that is any. */
  readonly needsOuter: boolean;
  readonly needsInner: boolean;
  readonly isIntercepted: boolean;
  /** Without them the endpoint serves no one. Any other goes on, with a finding if it has rows to prove. */
  readonly mustBeIntercepted: boolean;
  /** A stage after the guards may yet refuse the call, so its event waits for the answer. That of a stream does not. */
  readonly mayRefuseLater: boolean;
}

export interface Changes extends ResourceLocation {
  readonly io: HandlerIo;
}

export interface Served extends ResourceLocation {
  readonly io: HandlerIo;
  /** Whether the endpoint has `@CanList`. */
  readonly isList: boolean;
  readonly hasFieldList: boolean;
  /** Whether its objects are copied. Others are only proved, and sent as they are. */
  readonly isRedacted: boolean;
  readonly proof: ProofPlan;
  /** The objects of this resource that the endpoint's rule checks. */
  readonly checked: readonly NamedResource[];
}

/** What the endpoint's decorators have said about who may call it. */
interface Declared {
  readonly mode: Mode | 'covered' | 'undeclared';
  readonly rule: Rule | undefined;
  readonly named: NamedResources;
  readonly uses: readonly ParameterUse[];
}

export function chooseStages(
  endpoint: Endpoint,
  data: PlanData,
  declared: Declared,
  { policies, level }: { policies: ResourceRegistry; level: StrictLevel | undefined },
): Stages {
  const { list, serves, changes: body } = data;
  const { mode } = declared;
  const signsIn = mode !== 'public' && mode !== 'bypass';
  const findsRows =
    level !== undefined && serves !== false && mode !== 'bypass' && policies.withSource.length > 0;
  const io = data.io ?? (findsRows ? describeIo(endpoint, declared.uses) : undefined);

  const isWritten = body && policies.findPolicy(body.resource)?.write !== undefined;
  const changes = io && isWritten ? { ...body, io } : undefined;

  const served = planServed(endpoint, data, declared, policies);
  const isOurs = io !== undefined && !io.redactsByType;
  const returnsAnswer = isOurs && io.answerObstacle === undefined;
  const provesAnswer = served !== undefined && (returnsAnswer || (isOurs && served.isRedacted));
  const checksAnswer = provesAnswer || (findsRows && returnsAnswer && !io.hasNoAnswer);
  const searchesErrors = findsRows && isOurs;

  const checksList = list !== undefined && !io?.checksListItself;
  const holdsResponse = io?.sends === 'one answer' && (list !== undefined || served !== undefined);
  const watchesStream = signsIn && endpoint.entries[0]?.streams === true;

  const needsInner = checksList || changes?.io.parsesBodyLate === true;
  // The outer one also ends the call, which an interceptor of the app may answer before the inner one runs.
  const needsOuter = needsInner || holdsResponse || checksAnswer || searchesErrors || watchesStream;
  const isStream = watchesStream || io?.sends === 'events';
  return {
    signsIn,
    changes,
    checksList,
    holdsResponse,
    served,
    provesAnswer,
    isAnswerUnseen: served !== undefined && isOurs && !provesAnswer && !holdsResponse,
    findsRows,
    checksAnswer,
    searchesErrors,
    watchesStream,
    needsOuter,
    needsInner,
    isIntercepted: needsOuter,
    mustBeIntercepted: needsInner || watchesStream || (provesAnswer && served.isRedacted),
    mayRefuseLater: !isStream && (needsOuter || list !== undefined),
  };
}

/** Whether a policy has gained or lost a field list since the stages were chosen. */
export function areOutdated(
  { changes, served }: Stages,
  { changes: body, io }: PlanData,
  policies: ResourceRegistry,
): boolean {
  const isWritten = io && body ? policies.findPolicy(body.resource)?.write !== undefined : false;
  if (isWritten !== (changes !== undefined)) return true;
  if (!served) return false;
  return served.hasFieldList !== redacts(policies.findPolicy(served.resource));
}

function planServed(
  { type, handler }: Endpoint,
  { list, serves, io }: PlanData,
  { mode, rule, named }: Declared,
  policies: ResourceRegistry,
): Served | undefined {
  if (!serves || !io) return undefined;
  const { resource } = serves;
  const policy = policies.findPolicy(resource);
  const hasFieldList = redacts(policy);
  const isRedacted = hasFieldList || serves.actions === true || serves.writable === true;
  const isList = list !== undefined;

  const read = policy?.actions.has('read') ? ['read'] : [];
  const own = listOwnActions(rule, resource).filter((action) => !isList || action !== CREATE);
  const actions = [...new Set([...read, ...own])];
  const isTold = readLocation('Serves', type, handler) !== undefined;
  const proof: ProofPlan = {
    rule: makeProofRule(resource, actions),
    actions,
    idColumn: serves.id,
    isGuessed: !isTold && !isList && (!isRedacted || io.redactsByType === true),
    isPublic: mode === 'public' || mode === 'bypass',
  };
  const parts = rule ? objectRulesIn(rule).filter((part) => part.resource === resource) : [];
  const checked = [...new Set(parts.map((part) => named.of(part)))];
  return { ...serves, io, isList, hasFieldList, isRedacted, proof, checked };
}

/** Lists the actions on a resource by which a caller may get in. One under `not` or `through` is none. */
function listOwnActions(rule: Rule | undefined, resource: string): string[] {
  const actions: string[] = [];
  if (!rule) return actions;
  walkRule(rule, (part) => {
    if (part.kind === 'can' && part.resource === resource) actions.push(part.action);
    return part.kind !== 'not' && part.kind !== 'through';
  });
  return actions;
}
