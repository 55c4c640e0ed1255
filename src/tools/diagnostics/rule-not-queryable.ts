import type { Finding } from '../../core/errors/findings.js';
import { unqueryableProblems } from '../../core/policies/query-problems.js';
import type { ReportSource } from '../report/source.js';
import type { SourceFinder } from './keys.js';

/** Lists whose `where()` would throw, since the source cannot express the action. It needs a running app. */
export function* ruleNotQueryable(
  { plans, resources }: ReportSource,
  findSource: SourceFinder,
): Iterable<Finding> {
  for (const { list, name: place, problems } of plans.all) {
    const source = list && problems.length === 0 && findSource(list.resource);
    const type = source && resources.findStaticType(list.resource);
    if (!type) continue;
    const [problem] = unqueryableProblems([list], { type, source, policies: resources });
    if (!problem) continue;
    yield {
      code: 'rule_not_queryable',
      place,
      message: `its source cannot filter by ${list.action} of ${list.resource}, so where() throws: ${problem} Or filter in memory with where.filter(rows), and allow this finding.`,
    };
  }
}
