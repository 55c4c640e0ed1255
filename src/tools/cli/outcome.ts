/** How a command ends: 0 when all is well, 1 with a fault in the app, 2 when it could not look. */
export interface Outcome {
  readonly code: 0 | 1 | 2;
  readonly output?: string;
  readonly errors?: readonly string[];
}

/** The command was given something that it cannot work with. It exits 2. */
export class UsageError extends Error {}
