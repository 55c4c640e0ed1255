import { Logger, type LoggerService, type LogLevel } from '@nestjs/common';

/** What Nest's `Logger` keeps to itself. */
interface LoggerState {
  readonly staticInstanceRef?: LoggerService & { isLevelEnabled?(level: LogLevel): boolean };
  readonly logLevels?: readonly LogLevel[];
}

/**
 * Whether a debug line may reach the log. `Logger.isLevelEnabled` alone cannot say: before Nest 12
 * it is false unless the app has listed its levels, though the default logger prints them all.
 */
export function logsDebug(): boolean {
  const { staticInstanceRef: logger, logLevels } = Logger as unknown as LoggerState;
  if (!logger?.debug) return false;
  if (logger.isLevelEnabled) return logger.isLevelEnabled('debug');
  return logLevels === undefined || Logger.isLevelEnabled('debug');
}
