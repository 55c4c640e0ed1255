// Lets a call look at its handler's arguments once all pipes have run. Nest has no hook there: a
// pipe does not know its call, and the pipes of a parameter come after any global one.
import { ExternalContextCreator } from '@nestjs/core';
import { RouterExecutionContext } from '@nestjs/core/router/router-execution-context.js';
import { PARAMETER_KINDS } from './keys.js';
import { patch } from './patches.js';
import type { KnownPackage } from './versions.js';

/** A parameter with `@Body()`, `@Args()`, `@Payload()` or `@MessageBody()`. */
export interface BodyParameter {
  readonly index: number;
  /** The one field that it takes. */
  readonly field: string | undefined;
  /** The name of its class, if that is the app's own. */
  readonly typeName: string | undefined;
}

export interface PipedCall {
  /** What the handler is about to get. It may be changed. */
  readonly args: unknown[];
  readonly parameters: readonly BodyParameter[];
}

type Check = (call: PipedCall) => Promise<unknown>;

/** What Nest knows of a parameter. */
interface ParameterOptions {
  readonly index: number;
  readonly type: unknown;
  readonly data?: unknown;
  readonly metatype?: { readonly name?: string };
}

/** Fills in the handler's arguments from those of the call. */
type ApplyPipes = (args: unknown[], ...callArgs: unknown[]) => unknown;

const BUILT_IN_TYPES = ['Object', 'Array', 'String', 'Number', 'Boolean', 'Date'];

/** The checks that wait at one handler, by an argument of their call. */
interface Waiting {
  checks?: WeakMap<object, Check>;
}

const byHandler = new WeakMap<object, Waiting>();
/** Those of the handler that Nest is binding just now. */
let binding: Waiting | undefined;

/**
 * Leaves the pipes of the handler that Nest is binding as they are, so that its calls pay nothing.
 * Nest asks for a handler's interceptors just before its pipes, which is the time to call this.
 */
export function sparePipes(): void {
  binding = undefined;
}

/**
 * Has `check` run between the pipes and the handler of one call.
 *
 * @param argument One of the call's arguments, which no other call of this handler has.
 */
export function afterPipes(handler: object, argument: object, check: Check): void {
  const waiting = byHandler.get(handler);
  if (waiting) (waiting.checks ??= new WeakMap()).set(argument, check);
}

/** Wraps the pipes of every transport that is installed. It must be done before Nest binds a handler. */
export async function patchPipes(): Promise<void> {
  patchCreator('@nestjs/core', RouterExecutionContext);
  patchCreator('@nestjs/core', ExternalContextCreator);
  const rpc = await loadRpcCreator();
  if (rpc) patchCreator('@nestjs/microservices', rpc);
  const ws = await loadWsCreator();
  if (ws) patchCreator('@nestjs/websockets', ws);
}

interface Creator {
  readonly name: string;
  readonly prototype: object;
}

/** Bundlers let an import be missing where it stands in a `try`. */
async function loadRpcCreator(): Promise<Creator | undefined> {
  try {
    return (await import('@nestjs/microservices/context/rpc-context-creator.js')).RpcContextCreator;
  } catch {
    return undefined;
  }
}

async function loadWsCreator(): Promise<Creator | undefined> {
  try {
    return (await import('@nestjs/websockets/context/ws-context-creator.js')).WsContextCreator;
  } catch {
    return undefined;
  }
}

function patchCreator(packageName: KnownPackage, target: Creator): void {
  const creator = { package: packageName, className: target.name, target, purpose: 'pipes' };
  // `create` is given the handler, and calls `createPipesFn`, which is not.
  patch({
    ...creator,
    method: 'create',
    wrap: (create) =>
      function (...args) {
        const handler = args[1] as object;
        binding = byHandler.get(handler) ?? {};
        byHandler.set(handler, binding);
        return create.apply(this, args);
      },
  });
  patch({
    ...creator,
    method: 'createPipesFn',
    wrap: (create) =>
      function (...args) {
        const applyPipes = create.apply(this, args) as ApplyPipes | null;
        if (!applyPipes || !binding) return applyPipes;
        return thenCheck(applyPipes, args[1] as ParameterOptions[], binding);
      },
  });
}

function thenCheck(
  applyPipes: ApplyPipes,
  options: readonly ParameterOptions[],
  waiting: Waiting,
): ApplyPipes {
  const kinds = options.map(({ type }) => String(type));
  const mayReadBody =
    kinds.includes(PARAMETER_KINDS.body) || kinds.includes(PARAMETER_KINDS.request);
  if (!mayReadBody) return applyPipes;
  const parameters = options
    .filter(({ type }) => String(type) === PARAMETER_KINDS.body)
    .map(({ index, data, metatype }) => ({
      index,
      field: typeof data === 'string' && data !== '' ? data : undefined,
      typeName: BUILT_IN_TYPES.includes(metatype?.name ?? 'Object') ? undefined : metatype?.name,
    }));
  return (args, ...callArgs) => {
    const piping = applyPipes(args, ...callArgs);
    const { checks } = waiting;
    if (!checks) return piping;
    for (const argument of callArgs) {
      const check = checks.get(argument as object);
      if (check) return Promise.resolve(piping).then(() => check({ args, parameters }));
    }
    return piping;
  };
}
