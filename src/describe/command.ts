import { parseArgs } from "node:util";
import type { BrokerOptions, Contracts } from "../index";
import { asOnlooker, inspectProject, parseFlags, RunnerError } from "../runner";
import { askCluster } from "./ask-cluster";
import { asyncApiOf } from "./asyncapi";
import { clientsOf } from "./clients";
import { openApiOf } from "./openapi";
import { projectInfo } from "./project-info";

const USAGE = `Usage: isomer describe [options] [files, folders or globs]

Prints what the services in those files accept; without files, those of the running cluster.

Options:
      --format <name>   openapi (the default), asyncapi or types
      --timeout <s>     Seconds to wait for the cluster (default: 10)
  -c, --config <file>   Config file (default: isomer.config.* or moleculer.config.*)
  -e, --env             Read environment variables from ./.env
  -E, --envfile <file>  Read environment variables from this file
  -m, --mask <glob>     Files to load from a folder (default: **/*.service.{ts,js})
  -h, --help            Print this text`;

const FORMATS = new Map<unknown, (contracts: Contracts) => string>([
  ["openapi", (contracts) => JSON.stringify(openApiOf(contracts, projectInfo()), null, 2)],
  ["asyncapi", (contracts) => JSON.stringify(asyncApiOf(contracts, projectInfo()), null, 2)],
  ["types", clientsOf],
]);

const MAX_TIMEOUT = 3600;

/** Takes this command's own flags out of the arguments. The rest are the runner's. */
function ownFlags(args: string[]): { format: unknown; timeout: number; rest: string[] } {
  const options = { format: { type: "string" }, timeout: { type: "string" } } as const;
  const { values, tokens } = parseArgs({ args, options, strict: false, tokens: true });
  const own = tokens.flatMap((token) =>
    token.kind === "option" && Object.hasOwn(options, token.name)
      ? [token.index, token.index + (token.inlineValue ? 0 : 1)]
      : [],
  );
  const timeout = values.timeout === true ? NaN : Number(values.timeout ?? 10);
  if (!(timeout > 0 && timeout <= MAX_TIMEOUT))
    throw new RunnerError(
      `--timeout must be a number of seconds, above 0 and up to ${MAX_TIMEOUT}.`,
    );
  const rest = args.filter((_, index) => !own.includes(index));
  return { format: values.format ?? "openapi", timeout, rest };
}

function onlooking(options: BrokerOptions): BrokerOptions {
  const logger = options.logger !== false;
  return { ...asOnlooker(options), cacher: null, logger, logLevel: "warn" };
}

/** The command `isomer describe`. It resolves once the document is written. */
export async function describeCommand(argv: string[]): Promise<void> {
  const { format, timeout, rest } = ownFlags(argv);
  const { flags, paths } = parseFlags(rest);
  if (flags.help) return console.log(USAGE);
  const render = FORMATS.get(format);
  if (render === undefined)
    throw new RunnerError(`--format must be one of ${[...FORMATS.keys()].join(", ")}.`);

  // The user's files and the logger may print, and stdout is for the document alone.
  const { stdout, stderr } = process;
  const print = stdout.write.bind(stdout);
  stdout.write = stderr.write.bind(stderr);

  const { broker, sources, warnings } = await inspectProject(flags, paths, onlooking);
  for (const warning of warnings) broker.logger.warn(warning);
  const contracts =
    sources.length > 0 ? broker.describeSources(sources) : await askCluster(broker, timeout * 1000);
  await new Promise((resolve) => print(`${render(contracts)}\n`, resolve));
}
