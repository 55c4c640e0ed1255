import { listKnown } from '../../core/errors/configuration.js';
import { undeclaredMessage } from '../../nest/plans/plan.js';
import { auditDeclarations, refuseFindings } from '../diagnostics/audit.js';
import { collectFindings } from '../diagnostics/finders.js';
import { visible } from '../report/escape.js';
import { render } from '../report/render.js';
import { listRoles } from '../report/role-answers.js';
import type { Arguments } from './arguments.js';
import type { LoadedApp } from './load-app.js';
import { type Outcome, UsageError } from './outcome.js';
import { changesBetween } from './snapshot/changes.js';
import { readSnapshot, writeSnapshot } from './snapshot/file.js';
import { takeSnapshot } from './snapshot/snapshot.js';

const NO_OPTIONS =
  'The options come from forRootAsync, so roles, endpoints, undeclared, strict and transports are not ' +
  'applied: this shows what the decorators say. Add --boot to start the providers and read them.';
const NO_FIELDS =
  'The options open the GraphQL fields that have no resolver method. Add --boot to list them.';
const NO_PATHS =
  'Paths lack any global prefix and version that main.ts adds. See --prefix and --uri-versioning.';

/** `nestjs-authz routes`: prints every endpoint, and who may call it. */
export function routes(app: LoadedApp, args: Arguments, color: boolean): Outcome {
  const { source, hasOptions } = app;
  const { role, format, level } = args;
  const isStrict = args.strict === true || level !== undefined;
  if (isStrict && !hasOptions) {
    const flag = level ? '--strict-level' : '--strict';
    throw new UsageError(`${flag} needs the options, which come from forRootAsync. Add --boot.`);
  }
  const mistakes = findMistakes(app);
  if (role !== undefined && mistakes.length === 0) checkRole(app, role);
  const notes = [
    ...(mistakes.length > 0 ? ['The app has mistakes, and will not start.'] : []),
    ...(hasOptions ? [] : [NO_OPTIONS]),
    ...(app.lacksFields ? [NO_FIELDS] : []),
    ...(args.prefix === undefined && !args['uri-versioning'] ? [NO_PATHS] : []),
    ...(level ? [] : noteLaterFindings(app)),
  ];
  const undeclared = source.plans.all.filter(({ declared }) => !declared).map(undeclaredMessage);
  if (isStrict) refuseFindings(source, level);
  const refused = source.findings.takeMistakes();
  const errors = [...new Set([...mistakes, ...refused]), ...undeclared];
  if (undeclared.length > 0 && !hasOptions)
    errors.push('If the endpoints option declares these, add --boot.');
  return {
    code: errors.length > 0 ? 1 : 0,
    output: render(source, format, { role, notes, level, color, everyRole: hasOptions }),
    errors,
  };
}

/** The report lists the findings of the app's own level, so it says where a later level has more. */
function noteLaterFindings({ source }: LoadedApp): string[] {
  const hasMore = collectFindings(source, '0.3').length > collectFindings(source).length;
  return hasMore ? [`strict: '0.3' finds more. Add --strict-level 0.3 to list it.`] : [];
}

/** A misspelt role would seem to reach next to nothing. */
function checkRole({ source, hasOptions }: LoadedApp, role: string): void {
  if (!hasOptions)
    throw new UsageError('--role needs the role map, which comes from forRootAsync. Add --boot.');
  const roles = listRoles(source);
  if (!roles.includes(role))
    throw new UsageError(`Neither the role map nor a rule names '${role}'. ${listKnown(roles)}`);
}

/** `nestjs-authz snapshot`: writes who may call what to a file, or compares the app with that file. */
export function snapshot(app: LoadedApp, { check, file = 'access.json' }: Arguments): Outcome {
  if (!app.hasOptions) {
    throw new UsageError(
      'The options come from forRootAsync, and a snapshot without them would miss a change to roles, endpoints or undeclared. Add --boot.',
    );
  }
  if (app.lacksFields) {
    throw new UsageError(
      'The options open the GraphQL fields that have no resolver method, and a snapshot would miss them. Add --boot.',
    );
  }
  const errors = findMistakes(app);
  if (errors.length > 0) return { code: 1, errors };
  const now = takeSnapshot(app.source);
  if (!check) {
    writeSnapshot(file, now);
    return { code: 0, output: `Wrote ${file}.\n` };
  }

  const changes = changesBetween(readSnapshot(file), now);
  if (changes.length === 0) return { code: 0, output: `Access is as ${file} says.\n` };
  const section = (title: string, wider: boolean): string[] => {
    const lines = changes.filter((change) => change.wider === wider);
    return lines.length > 0 ? [title, ...lines.map(({ text }) => `  ${visible(text)}`), ''] : [];
  };
  const lines = [
    ...section('Wider, or not provably narrower:', true),
    ...section('No wider:', false),
    `If this is meant, run the command without --check, and commit ${file}.\n`,
  ];
  return { code: 1, output: lines.join('\n') };
}

/** Gives the mistakes that would stop start-up, each once. */
function findMistakes({ source, hasOptions }: LoadedApp): string[] {
  auditDeclarations(source, hasOptions);
  return [...new Set(source.findings.takeMistakes())];
}
