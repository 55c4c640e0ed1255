import type { ExecutionContext, Type } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { Call } from '../core/call.js';
import type { Denial } from '../core/errors/denial.js';
import { MessageCall } from './message.call.js';

/** What the guards need to know about one of Nest's context types. */
export interface Transport {
  readonly type: string;
  /** The ways into a class on this transport. It reads metadata only, so it works with no app running. */
  entries(appClass: AppClass, config: ApplicationConfig): Entry[];
  /** It cannot read a call at a handler where it found no entry: a queue library has borrowed its type. */
  readonly entriesOnly?: boolean;
  call(context: ExecutionContext): Call;
  /** What carries the call's state to the parameter decorators: an argument that belongs to this call alone, else the context itself. */
  stateHolder(context: ExecutionContext): object;
  /** Where several calls make up one request: an object of that request alone, so that they sign in once. */
  batch?(context: ExecutionContext): object | undefined;
  /** Within a batch: the place of this call, then that of each call through which it was reached. */
  callPath?(context: ExecutionContext): string[];
  /** Whether this very call has passed both guards already, ahead of Nest. It throws their denial if it has failed. */
  decided?(context: ExecutionContext, endpoint: Handler): boolean;
  /** What the log line of a denial adds to the reason, or `false` where the line would only repeat an earlier one. */
  note?(endpoint: Handler, denial: Pick<Denial, 'code'>, call: Call): string | false;
  /** Tells the caller how to sign in, where the protocol has a place for it. */
  challenge?(call: Call, challenge: string): void;
  /** A guard has denied the call, and the handler will not run. */
  refused?(denial: Pick<Denial, 'status'>, call: Call): void;
  /** The transport's own exception. */
  error(denial: Denial, call: Call): Error;
  readonly reporting?: Reporting;
}

/** A method of a class, by its name. */
export interface Handler {
  readonly type: Type;
  readonly handler: string;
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
  /** Its entries are HTTP routes: a handler may take the request, its headers and its host, and OpenAPI describes it. */
  readonly hasRoutes?: boolean;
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

const readNothing: Transport['call'] = (context) => new MessageCall(context.getType(), context, {});

/** Stands for a context type that nothing serves. The guards let only open endpoints through it. */
export function unknownTransport(type: string): Transport {
  return {
    type,
    entries: () => [],
    call: readNothing,
    stateHolder: (context) => context,
    error: ({ message, code, status, fields }) =>
      Object.assign(new Error(message), { code, status }, fields && { fields }),
  };
}

export function isUnknown({ call }: Pick<Transport, 'call'>): boolean {
  return call === readNothing;
}
