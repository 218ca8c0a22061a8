import { isAbsolute, relative } from "node:path";
import { inspect } from "node:util";
import { BrokerOptionsError, ServiceSchemaError } from "../index";

/** A mistake in what the command was given. It is printed as its message alone, with no stack. */
export class RunnerError extends Error {
  override name = "RunnerError";
}

/** A path as the user would type it. */
export function shown(path: string): string {
  const short = relative(process.cwd(), path) || ".";
  return short.startsWith("..") || isAbsolute(short) ? path : short;
}

const REQUIRE_STACK = /\nRequire stack:\n- (.*)(\n- .*)*/;
const FRAME = /^\s+at /;
const FOREIGN_FRAME = /node:|[\\/]node_modules[\\/]|\(<anonymous>\)|\(index \d+\)/;
const OWN_CODE = __dirname.replace(/runner$/, "");

/** A helper of standard decorators, as tsc and esbuild name it. */
const STANDARD_DECORATOR = /^\s+at (__esDecorate|__decorateElement) /m;

/** What went wrong, with those frames of the stack that are in the user's code. */
export function explain(error: unknown): string {
  if (!(error instanceof Error)) return typeof error === "string" ? error : inspect(error);
  const isWorded = [RunnerError, BrokerOptionsError, ServiceSchemaError].some(
    (kind) => error instanceof kind,
  );
  if (isWorded) return error.message;
  // class-validator's decorators throw a bare TypeError when they are called in that way.
  if (error instanceof TypeError && STANDARD_DECORATOR.test(error.stack ?? ""))
    return `It was compiled with standard decorators (${error.message}). Set "experimentalDecorators" and "emitDecoratorMetadata" to true in tsconfig.json, and compile it again.`;
  const lines = (error.stack ?? String(error)).replace(REQUIRE_STACK, " from $1").split("\n");
  const isForeign = (line: string): boolean => FOREIGN_FRAME.test(line) || line.includes(OWN_CODE);
  // Node heads some errors with the place and the line that threw.
  const start = /^\S+:\d+$/.test(lines[0]!) && isForeign(lines[0]!) ? lines.indexOf("") + 1 : 0;
  return lines
    .slice(start)
    .filter((line) => !(FRAME.test(line) && isForeign(line)))
    .join("\n")
    .trim();
}

/** Says that `file` could not be loaded, and why. */
export function loadFailure(file: string, cause: unknown): RunnerError {
  return new RunnerError(`Could not load '${shown(file)}': ${explain(cause)}`, { cause });
}
