import { listKnown } from '../../core/errors/configuration.js';
import { formatRefusal } from '../../core/errors/findings.js';
import { undeclaredMessage } from '../../nest/plans/plan.js';
import { findingsOf } from '../diagnostics/findings-of.js';
import { render } from '../report/formats/render.js';
import { rolesOf } from '../report/role-answers.js';
import type { Arguments } from './arguments.js';
import type { LoadedApp } from './load-app.js';
import { mistakesIn } from './mistakes.js';
import { type Outcome, UsageError } from './outcome.js';

const NO_OPTIONS =
  'The options come from forRootAsync, so roles, endpoints, undeclared, strict and transports are not ' +
  'applied: this shows what the decorators say. Add --boot to start the providers and read them.';
const NO_FIELDS =
  'The options open the GraphQL fields that have no resolver method. Add --boot to list them.';
const NO_PATHS =
  'Paths lack any global prefix and version that main.ts adds. See --prefix and --uri-versioning.';

export function routes(app: LoadedApp, args: Arguments, color: boolean): Outcome {
  const { source, hasOptions } = app;
  const { role, format } = args;
  if (args.strict && !hasOptions)
    throw new UsageError('--strict needs the options, which come from forRootAsync. Add --boot.');
  const mistakes = mistakesIn(app);
  if (role !== undefined && mistakes.length === 0) checkRole(app, role);
  const notes = [
    ...(mistakes.length > 0 ? ['The app has mistakes, and will not start.'] : []),
    ...(hasOptions ? [] : [NO_OPTIONS]),
    ...(app.lacksFields ? [NO_FIELDS] : []),
    ...(args.prefix === undefined && !args['uri-versioning'] ? [NO_PATHS] : []),
  ];
  const undeclared = source.plans.all.filter(({ declared }) => !declared).map(undeclaredMessage);
  const refused = args.strict ? findingsOf(source).map(formatRefusal) : [];
  const errors = [...new Set([...mistakes, ...refused]), ...undeclared];
  if (undeclared.length > 0 && !hasOptions)
    errors.push('If the endpoints option declares these, add --boot.');
  return {
    code: errors.length > 0 ? 1 : 0,
    output: render(source, format, { role, notes, color, everyRole: hasOptions }),
    errors,
  };
}

/** A misspelt role would seem to reach next to nothing. */
function checkRole({ source, hasOptions }: LoadedApp, role: string): void {
  if (!hasOptions)
    throw new UsageError('--role needs the role map, which comes from forRootAsync. Add --boot.');
  const roles = rolesOf(source);
  if (!roles.includes(role))
    throw new UsageError(`Neither the role map nor a rule names '${role}'. ${listKnown(roles)}`);
}
