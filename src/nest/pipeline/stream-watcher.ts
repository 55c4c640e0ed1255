import type { CallState } from './call-state.js';

/** What the guard needs of the transports, which lie above it. */
export abstract class StreamWatcher {
  /** If the answer to this call turns out to be a stream, it is to end with the credential. */
  abstract expect(state: CallState): void;
}
