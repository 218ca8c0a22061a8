/** Severity of a log line, from worst to least. */
export type LogLevel = "fatal" | "error" | "warn" | "info" | "debug" | "trace";

/** What `broker.getLogger` returns: one method a level, each taking what `console.log` takes. */
export type Logger = Record<LogLevel, (...args: unknown[]) => void>;
