import type { Finding } from '../../core/errors/findings.js';
import type { ReportSource } from '../report/source.js';
import { fieldsOpen } from './fields-open.js';
import { idGuessed } from './id-guessed.js';
import { inheritedOpen } from './inherited-open.js';
import { ruleNotEnforced } from './rule-not-enforced.js';
import { sharedCache } from './shared-cache.js';
import { tenantUnchecked } from './tenant-unchecked.js';
import { tenantlessPolicies } from './tenantless-policies.js';
import { unboundedOptions } from './unbounded-options.js';
import { unknownName } from './unknown-name.js';

/** They read metadata and options, and call no function of the app, so the command can run them too. */
const FINDERS = [
  ruleNotEnforced,
  idGuessed,
  inheritedOpen,
  unknownName,
  sharedCache,
  tenantUnchecked,
  tenantlessPolicies,
  fieldsOpen,
  unboundedOptions,
  ({ authenticators }: ReportSource) => authenticators.findings(),
];

/** Looks through the app, and gives all its findings, with those that other parts have added. */
export function findingsOf(source: ReportSource): Finding[] {
  for (const find of FINDERS) for (const finding of find(source)) source.findings.add(finding);
  return source.findings.all;
}
