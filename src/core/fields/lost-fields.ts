// Says, for the debug log, which fields the answers of an endpoint lose and why.
import { MAX_NAME_LENGTH } from '../errors/denial.js';
import type { ResourceType } from '../policies/resource-type.js';
import { describeRule } from '../rules/kinds.js';
import type { Rule } from '../rules/rule.js';
import {
  type Candidate,
  type Data,
  type FieldVerdict,
  type LevelVerdict,
  mayRead,
  readOwnField,
} from './level.js';

/** A row's data may have names that a user chose, so only this many are kept for each resource. */
const MAX_UNLISTED = 100;

/** The names of one resource that have been logged. */
interface Logged {
  readonly refused: Set<string>;
  readonly unlisted: Set<string>;
}

/** Logs each field that one endpoint leaves out, the first time only. A repeat costs a look-up for each field. */
export class LostFields {
  private readonly byResource = new Map<string, Logged>();

  constructor(private readonly log: (losses: string) => void) {}

  /** Notes what the objects of one level lose. Rows are alike, so only the first is searched for unlisted fields. */
  note({ name: resource, policy }: ResourceType, level: LevelVerdict<Candidate>): void {
    const listed = policy?.read;
    if (!listed) return;
    const logged = this.findLogged(resource);
    const losses: string[] = [];
    for (const field of level.fields) {
      const { name, allowed } = field;
      if (allowed === true || logged.refused.has(name) || !isLost(field, level.served)) continue;
      const rule = listed.get(name);
      if (rule === undefined || rule === true) continue;
      logged.refused.add(name);
      losses.push(`${resource}.${name} needs ${describeRule(rule)}`);
    }

    const unlisted = takeNewUnlisted(level.served[0]?.data ?? {}, listed, logged.unlisted);
    if (unlisted.length > 0) {
      const names = unlisted.map((name) => `${resource}.${name}`).join(', ');
      losses.push(`${names} ${unlisted.length > 1 ? 'are' : 'is'} not in fields.read`);
    }
    if (losses.length > 0) this.log(losses.join('; '));
  }

  private findLogged(resource: string): Logged {
    let logged = this.byResource.get(resource);
    if (!logged)
      this.byResource.set(resource, (logged = { refused: new Set(), unlisted: new Set() }));
    return logged;
  }
}

function isLost(field: FieldVerdict, served: readonly Candidate[]): boolean {
  return served.some(
    ({ data = {} }, index) =>
      !mayRead(field, index) && readOwnField(data, field.name) !== undefined,
  );
}

/** Gives the unlisted fields that are not in `logged` yet, and adds them to it. */
function takeNewUnlisted(
  data: Data,
  listed: ReadonlyMap<string, Rule | true>,
  logged: Set<string>,
): string[] {
  const names: string[] = [];
  for (const name of Object.keys(data)) {
    if (logged.size >= MAX_UNLISTED) break;
    if (listed.has(name) || logged.has(name)) continue;
    if (name.length > MAX_NAME_LENGTH || data[name] === undefined) continue;
    logged.add(name);
    names.push(name);
  }
  return names;
}
