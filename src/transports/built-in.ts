import { httpTransport } from './http/http.transport.js';
import type { Transport } from './transport.js';

export const BUILT_IN_TRANSPORTS: readonly Transport[] = [httpTransport];
