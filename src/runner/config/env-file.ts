import { resolve } from "node:path";
import type * as dotenv from "dotenv";
import type { Flags } from "../flags";
import { loadFailure, RunnerError } from "../runner-error";
import { isFile, readText, refuseUndecoded } from "../text-file";

const ASSIGNMENT =
  /^[^\S\n]*(?:export\s+)?[\w.-]+(?:[^\S\n]*=|:[^\S\n])[^\S\n]*(?:(["'`])(?:\\\1|(?!\1)[^])*\1)?.*/gm;

/** The numbers of the lines that are neither an assignment nor a comment. */
function strayLines(text: string): number[] {
  return text
    .replace(ASSIGNMENT, (assignment) => assignment.replace(/[^\n]/g, ""))
    .split("\n")
    .flatMap((line, index) => (/^\s*(#|$)/.test(line) ? [] : [index + 1]));
}

/**
 * Adds the variables of the file that `--envfile` or `--env` names to the environment; one that is
 * set already stays. Returns warnings.
 */
export function loadEnvFile({ env, envfile }: Flags): string[] {
  if (!env && envfile === undefined) return [];
  const name = envfile ?? ".env";
  const file = resolve(name);
  if (!isFile(file)) {
    if (envfile !== undefined) throw new RunnerError(`The env file '${name}' does not exist.`);
    // One script often serves both a laptop, which has the file, and a server, which has not.
    return ["There is no '.env' file in this folder; --env has no effect."];
  }
  try {
    const text = readText(file);
    refuseUndecoded(text.replace(/^[^\S\n]*#.*/gm, ""));
    const { parse } = require("dotenv") as typeof dotenv;
    for (const [key, value] of Object.entries(parse(text))) process.env[key] ??= value;
    return strayLines(text).map((line) => `Line ${line} of '${name}' is not NAME=value; ignored.`);
  } catch (error) {
    throw loadFailure(file, (error as Error).message);
  }
}
