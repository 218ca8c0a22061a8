import type { Logger } from "../core/logger";
import { createFormat } from "./formats";
import { enabledLevels } from "./levels";
import type { ConsoleLoggerOptions, LogBindings } from "./options";

function showsColor(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && !process.env.NO_COLOR && process.env.TERM !== "dumb";
}

/** One module's writers to the console. Warnings and worse go to standard error. */
export function consoleLogger(
  { level, formatter, colors }: NonNullable<ConsoleLoggerOptions["options"]>,
  bindings: LogBindings,
): Partial<Logger> {
  const logger: Partial<Logger> = {};
  for (const name of enabledLevels(level, bindings.mod, "info")) {
    const method = name === "fatal" ? "error" : name === "error" || name === "warn" ? name : "log";
    const colored = colors !== false && showsColor(process[method === "log" ? "stdout" : "stderr"]);
    const format = createFormat(formatter ?? "default", name, bindings, colored);
    logger[name] = (...args) => console[method](...format(args));
  }
  return logger;
}
