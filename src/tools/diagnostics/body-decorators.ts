// What a parameter decorator of the app makes of a body is not checked again, since nothing says
// which part of its value holds the changes. This finds such a decorator by the text of its function.

import { readLocation } from '../../nest/decorators/data.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { ReportSource } from '../report/source.js';
import { type HandlerArgument, listArguments } from './handler-arguments.js';

const COMMENTS = /\/\*[\s\S]*?\*\/|(?<=\s)\/\/.*/g;
/** What follows the body where only a field of it is read, or where it is only tested or named. */
const TAKES_PART = /^\)?\s*(\??\.|\[|&&|[!=]==?|=[^>]|[^{}();]*\}\s*=[^>])/;

/** Says what is wrong, if a decorator of the app gives a handler its changes. */
export function describeBodyDecorator(plan: Plan, source: ReportSource): string | undefined {
  const { changes } = plan.stages;
  if (!changes) return undefined;
  const listed = source.resources.findPolicy(changes.resource)?.write?.keys() ?? [];
  const written = changes.at === undefined ? [...listed] : changes.at.split('.');
  const all = listArguments(plan);
  const custom = all.filter(
    ({ factory, index }) => factory && !plan.uses.some((use) => use.index === index),
  );
  // With @Changes and no other way to the body, it is one of them, whatever their text shows.
  const isOnlyWay =
    readLocation('Changes', plan.type, plan.handler) &&
    !all.some(({ kind }) => kind === 'payload' || kind === 'request');
  const found =
    custom.find((one) => givesChanges(one, plan, written)) ?? (isOnlyWay ? custom[0] : undefined);
  if (!found) return undefined;
  return `takes its body through a custom decorator, in parameter ${found.index + 1}, so a default or a conversion there is not checked against fields.write. Take it with @Body(pipe), @Args(pipe), @Payload(pipe) or @MessageBody(pipe), and convert it in the pipe.`;
}

/** Whether it gives the whole body or a field that may be written. One that reads a tenant or a token gives neither. */
function givesChanges(
  { factory, data }: HandlerArgument,
  plan: Plan,
  written: readonly string[],
): boolean {
  const text = String(factory).replace(COMMENTS, '');
  const reads = findReads(text, plan);
  if (reads.length === 0) return false;
  if (typeof data === 'string') return written.includes(data);
  if (text.split(/[^\w$]+/).some((word) => word !== 'body' && written.includes(word))) return true;
  return reads.some((read) => !TAKES_PART.test(text.slice(read.index + read[0].length)));
}

/** The places at which a function reaches for the body. */
function findReads(text: string, { transport }: Plan): RegExpExecArray[] {
  if (transport.hasRoutes) return [...text.matchAll(/\bbody\b/g)];
  // Nest's own getArgs() gives the context too, from which a decorator may take only the user.
  const pattern = text.includes('GqlExecutionContext') ? /\.getArgs\(\)/g : /\.getData\(\)/g;
  return [...text.matchAll(pattern)];
}
