import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { RunnerError } from "./runner-error";

/** The command line's flags. */
export interface Flags {
  repl: boolean;
  silent: boolean;
  hot: boolean;
  env: boolean;
  help: boolean;
  version: boolean;
  moleculer?: boolean;
  config?: string;
  envfile?: string;
  /** The files to load from a folder, as a glob. */
  mask?: string;
  /** The number of workers; unset for a single process. */
  instances?: number;
  probePort?: number;
  /** Default: every interface. */
  probeHost?: string;
}

const MAX_INSTANCES = 1024;

const OPTIONS = {
  repl: { type: "boolean", short: "r" },
  silent: { type: "boolean", short: "s" },
  hot: { type: "boolean", short: "H" },
  env: { type: "boolean", short: "e" },
  help: { type: "boolean", short: "h" },
  version: { type: "boolean", short: "v" },
  moleculer: { type: "boolean" },
  config: { type: "string", short: "c" },
  envfile: { type: "string", short: "E" },
  mask: { type: "string", short: "m" },
  instances: { type: "string", short: "i" },
  "probe-port": { type: "string" },
  "probe-host": { type: "string" },
} as const;

/** The part of `--help` that lists the flags. */
export const FLAGS_HELP = `Options:
  -c, --config <file>      Config file (default: isomer.config.* or moleculer.config.*)
      --console            Serve a live page; with --console-port, --console-host, --read-only
  -e, --env                Read environment variables from ./.env
  -E, --envfile <file>     Read environment variables from this file
  -H, --hot                Reload services when their files change
  -i, --instances <n|max>  Run n worker processes, or one for each core
  -m, --mask <glob>        Files to load from a folder (default: **/*.service.{ts,js})
      --moleculer          Run an application that is written for Moleculer
  -r, --repl               Open an interactive prompt
  -s, --silent             Turn the logger off
      --probe-port <port>  Serve /live, /ready and /metrics on this port
      --probe-host <host>  Serve them on this address only
  -h, --help               Print this text
  -v, --version            Print the version`;

function wholeNumber(flag: string, text: string, min: number, max: number, or = ""): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new RunnerError(
    `${flag} must be a whole number from ${min} to ${max}${or}, but is '${text}'.`,
  );
}

/** Splits the arguments into flags and service paths. Throws for an unknown or malformed flag. */
export function parseFlags(argv: readonly string[]): { flags: Flags; paths: string[] } {
  const { tokens, positionals } = parseArgs({
    // moleculer-runner also takes `-i=4`.
    args: argv.flatMap((arg) => /^(-[cEmi])=(.*)$/s.exec(arg)?.slice(1) ?? arg),
    options: OPTIONS,
    strict: false,
    tokens: true,
  });
  const flags: Flags = {
    repl: false,
    silent: false,
    hot: false,
    env: false,
    help: false,
    version: false,
  };
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const { rawName, value, inlineValue } = token;
    if (!Object.hasOwn(OPTIONS, token.name))
      throw new RunnerError(`The flag '${rawName}' is unknown. --help lists the flags.`);
    const name = token.name as keyof typeof OPTIONS;
    if (OPTIONS[name].type === "boolean") {
      if (value !== undefined && !/^(true|false)$/i.test(value))
        throw new RunnerError(`The flag '${rawName}' takes no value, but has '${value}'.`);
      Object.assign(flags, { [name]: value?.toLowerCase() !== "false" });
    } else if (!value || (!inlineValue && /^-\D/.test(value))) {
      throw new RunnerError(`The flag '${rawName}' needs a value. --help lists the flags.`);
    } else if (name === "instances") {
      // moleculer-runner reads 0 as "max".
      flags.instances = /^(max|0)$/i.test(value)
        ? availableParallelism()
        : wholeNumber(rawName, value, 1, MAX_INSTANCES, " or 'max'");
    } else if (name === "probe-port") flags.probePort = wholeNumber(rawName, value, 0, 65_535);
    else Object.assign(flags, { [name === "probe-host" ? "probeHost" : name]: value });
  }
  return { flags, paths: positionals };
}
