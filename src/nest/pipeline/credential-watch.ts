import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { Observable } from 'rxjs';
import { AuthUnavailableError, DenialError } from '../../core/errors/denial.js';
import type { CheckedIdentity } from '../../core/principal/identity.js';
import { SignIn } from '../../identity/sign-in.js';
import type { Revocation } from '../../identity/tokens/revocation.js';
import type { CallState } from './call-state.js';
import { DenialHandler } from './decisions.js';

/** Why access has ended, and the call that showed the credential. */
export interface Ending {
  readonly state: CallState;
  readonly denial: DenialError;
}

/** How one transport ends its streams with their credential. */
export interface StreamWatcher {
  /** For an entry that is declared as a stream. `handle` runs the rest of the call. */
  watch(state: CallState, handle: () => Observable<unknown>): Observable<unknown>;
  /** For any other guarded call, whose answer may yet turn out to be a stream. */
  expect(state: CallState): void;
}

/** The credentials of one socket, subscription or stream. */
export class Watch {
  /** By token, the first call that showed it. */
  readonly tokens = new Map<string, { state: CallState; identity: CheckedIdentity }>();
  /** Since when the store has given no answer about them. */
  unconfirmedSince: number | undefined;
  private expiry: { readonly at: number; readonly state: CallState } | undefined;
  private ended: Ending | undefined;
  private onEnd: ((ending: Ending) => void) | undefined;
  private readonly alarm = new Alarm();

  /** @param rechecked Where it stands while it runs, if tokens can be revoked. */
  constructor(private readonly rechecked: Set<Watch> | undefined) {}

  /** Whether anything could ever end it. */
  get canEnd(): boolean {
    return this.expiry !== undefined || this.tokens.size > 0;
  }

  /** It does not wait for the alarm, which a busy process rings late. */
  get ending(): Ending | undefined {
    if (!this.ended && this.expiry && Date.now() >= this.expiry.at) {
      const denial = new DenialError('token_expired', 'it expired while the connection was open');
      this.ended = { state: this.expiry.state, denial };
    }
    return this.ended;
  }

  add(state: CallState): this {
    const { expiry, tokens } = this;
    const count = tokens.size;
    for (let caller = state.caller; caller; caller = caller.actor) {
      const at = caller.facts.identity.expiresAt ?? Infinity;
      if (at < (this.expiry?.at ?? Infinity)) this.expiry = { at, state };
    }
    const identity = this.rechecked && (state.identified ?? state.caller)?.facts.identity;
    if (identity?.token !== undefined && !tokens.has(identity.token))
      tokens.set(identity.token, { state, identity });
    if (this.onEnd && (this.expiry !== expiry || tokens.size > count)) this.start(this.onEnd);
    return this;
  }

  /** `onEnd` is called once at most, and never within this call. */
  start(onEnd: (ending: Ending) => void): void {
    this.onEnd = onEnd;
    if (this.tokens.size > 0) this.rechecked?.add(this);
    if (!this.expiry) return;
    this.alarm.set(this.expiry.at, () => {
      this.end(this.ending as Ending);
    });
  }

  stop(): void {
    this.onEnd = undefined;
    this.alarm.clear();
    this.rechecked?.delete(this);
  }

  end(ending: Ending): void {
    const { onEnd } = this;
    this.ended ??= ending;
    this.stop();
    onEnd?.(this.ended);
  }
}

/** Ends sockets, subscriptions and streams when their credential expires or is revoked. */
@Injectable()
export class CredentialWatch implements OnApplicationShutdown {
  private readonly rechecked = new Set<Watch>();
  private timer: NodeJS.Timeout | undefined;
  private isReading = false;

  constructor(
    @Inject(SignIn) private readonly signIn: SignIn,
    @Inject(DenialHandler) private readonly denials: DenialHandler,
  ) {}

  create(): Watch {
    const { revocation } = this.signIn.parts;
    if (!revocation) return new Watch(undefined);
    this.timer ??= setInterval(() => void this.recheck(revocation), revocation.periodMs).unref();
    return new Watch(this.rechecked);
  }

  /** The same values, until the watch ends and fails them. */
  failOnEnd(watch: Watch, values: Observable<unknown>): Observable<unknown> {
    return new Observable((subscriber) => {
      watch.start((ending) => {
        subscriber.error(this.toError(ending));
      });
      subscriber.add(() => {
        watch.stop();
      });
      return values.subscribe(subscriber);
    });
  }

  /** Records the end of access, and gives the transport's exception for it. */
  toError({ state, denial }: Ending): unknown {
    try {
      return this.denials.record(state, denial);
    } catch (error) {
      // From the app's mapError. The stream ends all the same.
      return error;
    }
  }

  onApplicationShutdown(): void {
    clearInterval(this.timer);
  }

  /** One read for all. */
  private async recheck(revocation: Revocation): Promise<void> {
    if (this.isReading || this.rechecked.size === 0) return;
    const asked = [...this.rechecked].flatMap((watch) =>
      Array.from(watch.tokens.values(), (token) => ({ watch, ...token })),
    );
    this.isReading = true;
    const denials = await revocation
      .recheck(asked.map(({ identity }) => identity))
      .catch(() => undefined);
    this.isReading = false;
    const now = Date.now();
    for (const [index, { watch, state }] of asked.entries()) {
      const since = (watch.unconfirmedSince = denials
        ? undefined
        : (watch.unconfirmedSince ?? now));
      const denial =
        since !== undefined && now - since >= revocation.outageMs
          ? new AuthUnavailableError('the revocation store has been down for revocation.outageMs')
          : denials?.[index];
      // In a task of its own: an error in one connection's listeners must not spare the rest.
      if (denial) setImmediate(watch.end.bind(watch), { state, denial });
    }
  }
}

/** `setTimeout` fires at once for any longer delay. It is 24.8 days. */
const LONGEST_DELAY = 2 ** 31 - 1;

/** Rings at a time of the wall clock, however far off, and keeps no process alive. */
export class Alarm {
  private timer: NodeJS.Timeout | undefined;

  /** Replaces an earlier setting. It never rings within this call. */
  set(at: number, ring: () => void): void {
    this.clear();
    const wake = (): void => {
      if (Date.now() < at) this.set(at, ring);
      else ring();
    };
    this.timer = setTimeout(wake, Math.min(Math.max(at - Date.now(), 0), LONGEST_DELAY)).unref();
  }

  clear(): void {
    clearTimeout(this.timer);
  }
}
