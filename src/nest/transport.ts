import type { ExecutionContext, Type } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { Call } from '../core/call.js';
import type { Denial, DenialError } from '../core/errors/denial.js';
import type { OptionCheck } from '../core/errors/option-checks.js';
import { type Message, MessageCall } from './message.call.js';

/** What the guards need to know about one of Nest's context types. */
export interface Transport {
  readonly type: string;
  /** The ways into a class on this transport. It reads metadata only, so it works with no app running. */
  entries(appClass: AppClass, config: ApplicationConfig): Entry[];
  /** It cannot read a call at a handler where it found no entry: a queue library has borrowed its type. */
  readonly entriesOnly?: boolean;
  /** It only stands in for a context type that nothing can read. */
  readonly isUnknown?: boolean;
  call(context: ExecutionContext): Call;
  /** What holds the call's state on its way to the parameter decorators: an argument that belongs to this call alone, else the context itself. */
  stateHolder(context: ExecutionContext): object;
  /** Where several calls make up one request: an object of that request alone, so that they sign in once. */
  batch?(context: ExecutionContext): object | undefined;
  /** Within a batch: the place of this call, then that of each call through which it was reached. */
  callPath?(context: ExecutionContext): string[];
  /** Whether this very call has passed both guards already, ahead of Nest. It throws their denial if it has failed. */
  decided?(context: ExecutionContext, endpoint: Handler): boolean;
  /**
   * Where one request can be denied without end: counts a denial. Past a limit it gives the error to
   * throw in its place, and the denial is neither logged nor published.
   */
  countDenial?(
    place: string,
    denial: Pick<Denial, 'code' | 'status'>,
    call: Call,
  ): Error | undefined;
  /** What the log line of a denial adds to the reason, or `false` where the line would only repeat an earlier one. */
  note?(endpoint: Handler, denial: Pick<Denial, 'code'>, call: Call): string | false;
  /** Tells the caller how to sign in, where the protocol has a place for it. */
  challenge?(call: Call, challenge: string): void;
  /** A guard has denied the call, and the handler will not run. */
  refused?(denial: Pick<Denial, 'status'>, call: Call): void;
  /** Its entries are routes of Nest's HTTP router: they stand under the global prefix, are bound by start-up, and show in OpenAPI. */
  readonly hasRoutes?: boolean;
  /**
   * How a handler takes its data and gives its answer. Default: it takes a message, and returns the answer.
   *
   * @param parameters Nest's kind of each of its parameter decorators, without ours.
   */
  describeHandler?(endpoint: Endpoint, parameters: readonly string[]): HandlerIo;
  /**
   * Where a handler can write to the response itself: puts the first such write to `findDenial`.
   * It gives the function that ends the hold.
   */
  holdResponse?(call: Call, findDenial: (written: Written) => DenialError | undefined): () => void;
  /** The transport's own exception. */
  error(denial: Denial, call: Call): Error;
  readonly reporting?: Reporting;
}

/** What a handler writes to the response itself: JSON or events, any other body, or none. */
export type Written = 'data' | 'text' | 'nothing';

/** A method of a class, by its name. */
export interface Handler {
  readonly type: Type;
  readonly handler: string;
}

/** One handler of one class on one transport. */
export interface Endpoint extends Handler {
  readonly transport: Transport;
  readonly entries: readonly Entry[];
}

/** How a handler takes its data and gives its answer, as far as its decorators show. */
export interface HandlerIo {
  /**
   * - `usually`: its method carries a body, and it has no parameter that could read one.
   * - `unless it reads`: its arguments are no changes if its rule asks only for `read`.
   */
  readonly takesBody: boolean | 'usually' | 'unless it reads';
  /** An interceptor may parse the body, so it is checked after them and not in the guard. */
  readonly parsesBodyLate?: boolean;
  /** Runs before the body is checked. It throws a denial for one that cannot be read. */
  readonly prepareBody?: (call: Call) => void;
  /** Why its body cannot be checked. */
  readonly bodyObstacle?: string;
  /** Why its answer cannot be redacted. */
  readonly answerObstacle?: string;
  /** What it returns is no data of the answer, as with a redirect. */
  readonly hasNoAnswer?: boolean;
  /** Left out where only the call can tell whether more values follow. */
  readonly sends?: 'one answer' | 'events';
  /** A plain copy of a value that is an event, and so has the resource under `data`. */
  readonly readEvent?: (value: unknown) => object | undefined;
  /** Whether a value asks the caller for more input, and so is no answer yet. */
  readonly isQuestion?: (value: unknown) => boolean;
  /** The transport redacts each object by its type, so the pipeline need not find it. */
  readonly redactsByType?: boolean;
  /** Nest may run no interceptor here, so the transport calls `Pipeline.checkList`. */
  readonly checksListItself?: boolean;
  /** Whether a path goes on past this parameter, as `posts/:id/comments` does. */
  readonly pathGoesPast?: (parameter: string) => boolean;
}

/** A controller or provider class of the app. */
export interface AppClass {
  readonly type: Type;
  readonly isController: boolean;
  /** Own and inherited methods, by name. */
  readonly methods: ReadonlyMap<string, object>;
  /** What `RouterModule` puts before the routes of the class. */
  readonly modulePath: string;
}

/** A route, field, event or pattern that leads to a handler. */
export interface Entry {
  /** The name of the method. */
  readonly handler: string;
  /** `GET`, `query`, `event`, ... */
  readonly method: string;
  /** The path, field or pattern. */
  readonly path: string;
  /** The path's parameters in order. Left out where only the call can tell. */
  readonly parameters?: readonly string[];
  /** Whether its calls have a `parent`. */
  readonly hasParent?: boolean;
  /** No one hears of a denial, as with an event, so it is logged as a warning. */
  readonly unanswered?: boolean;
  /** Its calls may stay open, and then end with their credential. */
  readonly streams?: boolean;
  /** What holds if nothing is declared, for an entry that needs no declaration of its own. */
  readonly implied?: 'covered' | 'authenticated';
  /** The handlers that are reached only through this entry. If one takes anonymous callers, `implied` gives way to it. */
  readonly leadsTo?: readonly string[];
}

/** Where reports, findings and snapshots must treat a transport's entries in a way of their own. */
export interface Reporting {
  /** What stands before an entry's method, and by which entries are sorted. Default: the transport's type. */
  readonly label?: string;
  /** Where an entry is served. Default: at its path. */
  listAddresses?(type: Type, entry: Entry, config: ApplicationConfig): Address[];
  /** Whether one call could match both entries. On doubt it is true. Default: paths are compared as a broker's patterns. */
  mayOverlap?(a: EntryName, b: EntryName): boolean;
  /** Two entries with one path compete for its calls, whatever their methods. */
  readonly methodsSharePaths?: boolean;
  /** What takes the calls of an entry that is removed, with no rule of its own, if anything does. */
  nameFallback?(entry: EntryName): string | undefined;
}

/** All that a stored snapshot knows of an entry. */
export type EntryName = Pick<Entry, 'method' | 'path'>;

/** One place at which an entry is served. */
export interface Address {
  readonly path: string;
  readonly host?: string;
  /** Only where the path does not show it. */
  readonly version?: string;
}

/**
 * Lets the guards serve a context type of the app's own, such as a queue's. Give it to the `transports` option.
 *
 * @example
 * const jobs: TransportAdapter = {
 *   type: 'job',
 *   read(context) {
 *     const job = context.getArgByIndex<Job>(0);
 *     return { headers: job.headers, payload: job.data };
 *   },
 * };
 */
export interface TransportAdapter {
  /** What `context.getType()` gives. With `'http'` or `'rpc'`, it gets the handlers that have no route or pattern. */
  readonly type: string;
  /** Finds the headers and the payload among the handler's arguments. */
  read(context: ExecutionContext): Message;
  /** The queue or topic that leads to a method, if any, from its metadata. Start-up checks and reports cover those that it names. */
  endpoint?(method: object, type: Type): string | undefined;
  /** The exception of a denial. By default an `Error` with `code` and `status`. */
  error?(denial: Denial): Error;
}

/** What the module needs to know of the transports, which lie above it. */
export abstract class TransportCatalog {
  /** Checks the `transports` option. */
  abstract readonly checkAdapters: OptionCheck;
  /** Answers a denial that comes from no call, as in a job. */
  abstract readonly withoutCall: { readonly type: string; error(denial: Denial): Error };
  abstract list(adapters?: readonly TransportAdapter[]): Transport[];
}

/** Stands for a context type that nothing serves. The guards let only unguarded endpoints through it. */
export function unknownTransport(type: string): Transport {
  return {
    type,
    entries: () => [],
    isUnknown: true,
    call: (context) => new MessageCall(context.getType(), context, {}),
    stateHolder: (context) => context,
    error: ({ message, code, status, fields }) =>
      Object.assign(new Error(message), { code, status }, fields && { fields }),
  };
}
