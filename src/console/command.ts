import { hostname } from "node:os";
import type { BrokerOptions } from "../index";
import { asOnlooker, type Command, runCommand, RunnerError } from "../runner";
import { ConsoleServer } from "./http/server";
import { type ConsoleFlags, readSettings, takeFlags } from "./settings";

const USAGE = `Usage: isomer console [options]

Joins the cluster that the config and the environment name, and serves a live page of it.`;

const FLAGS_HELP = `Options:
      --port <port>     Default 5104, or CONSOLE_PORT
      --host <host>     Default 127.0.0.1, or CONSOLE_HOST; any other needs CONSOLE_TOKEN
      --read-only       Refuse calls, events, replays and removals
  -c, --config <file>   Config file (default: isomer.config.* or moleculer.config.*)
  -e, --env             Read environment variables from ./.env
  -E, --envfile <file>  Read environment variables from this file
      --moleculer       Read the config in Moleculer mode
  -h, --help            Print this text

Environment:
  CONSOLE_TOKEN         The token that the page asks for
  CONSOLE_SERVER_NAMES  Further names by which browsers reach the console`;

/** The options of the console's node. The config is the application's, and so is its node ID. */
function asConsole(options: BrokerOptions): BrokerOptions {
  const { transporter } = options;
  if (!transporter || (typeof transporter === "string" && /^(memory|fake)$/i.test(transporter))) {
    throw new RunnerError(
      "The console has no cluster to join. Set TRANSPORTER, as in nats://localhost:4222, or run your services with 'isomer --console'.",
    );
  }
  delete process.env.SERVICES;
  delete process.env.SERVICEDIR;
  return {
    ...asOnlooker(options),
    nodeID: `console-${hostname().toLowerCase()}-${process.pid}`,
    metadata: { $role: "console" },
    internalServices: true,
    hotReload: false,
  };
}

function serving(flags: ConsoleFlags, { dialect }: Command): NonNullable<Command["extend"]> {
  return (broker, { worker }) => {
    const settings = readSettings(flags, process.env);
    if ((worker?.id ?? 1) !== 1) return {};
    const server = new ConsoleServer(dialect?.engineOf(broker) ?? broker, settings);
    return {
      // Not a log line: whoever asked for the page needs its address at any log level.
      start: async () => console.log(`The console is at ${await server.listen()}`),
      drain: () => server.close(),
    };
  };
}

/** Runs `isomer console` with the arguments after that word, and ends the process when it stops. */
export function runConsole(argv: readonly string[], node: Command): Promise<void> {
  const { flags, rest } = takeFlags(argv, "");
  return runCommand(rest, {
    usage: USAGE,
    flagsHelp: FLAGS_HELP,
    dialect: node.dialect,
    configure(given) {
      const options = asConsole(node.configure?.(given) ?? given);
      // A reporter of Moleculer's would take the port of the application's.
      return node.dialect ? { ...options, metrics: false, tracing: false } : options;
    },
    extend(broker, runner) {
      if (runner.servicePaths.length > 0 || runner.flags.instances !== undefined) {
        throw new RunnerError(
          "'isomer console' runs no services, and takes neither paths nor --instances. To serve the page beside services, use 'isomer --console'.",
        );
      }
      return serving(flags, node)(broker, runner);
    },
  });
}

/** Runs `isomer --console`: the services, with the page beside them. */
export function runWithConsole(argv: readonly string[], node: Command): Promise<void> {
  const { flags, rest } = takeFlags(argv, "console-");
  return runCommand(rest, { ...node, extend: serving(flags, node) });
}
