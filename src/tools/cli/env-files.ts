import { UsageError } from './outcome.js';

/** As Node's own flag: a later file wins over an earlier one, and the environment over all. */
export function loadEnvFiles(files: readonly string[] = []): void {
  for (const file of files.toReversed()) {
    try {
      process.loadEnvFile(file);
    } catch (error) {
      throw new UsageError(`--env-file: cannot read ${file}: ${(error as Error).message}`);
    }
  }
}
