import { format } from "node:util";

/** A logger that keeps each line, as `level: text`. */
export function recordingLogger() {
  const lines: string[] = [];
  const at =
    (level: string) =>
    (...args: unknown[]) =>
      void lines.push(`${level}: ${format(...args)}`);
  return {
    lines,
    fatal: at("fatal"),
    error: at("error"),
    warn: at("warn"),
    info: at("info"),
    debug: at("debug"),
    trace: at("trace"),
  };
}
