#!/usr/bin/env node
import { type Command, ISOMER, runCommand, runToEnd } from "./runner";

type Job = (argv: string[]) => Promise<void>;

const argv = process.argv.slice(2);

/** The command that runs a node: on Isomer's own broker, or in Moleculer mode. */
function nodeCommand(): Command {
  if (!argv.some((flag) => /^--moleculer(=true)?$/i.test(flag))) return ISOMER;
  return (
    require("./moleculer/runner/command") as { moleculerCommand(): Command }
  ).moleculerCommand();
}

if (argv[0] === "sidecar") {
  const { runSidecar } = require("./sidecar/command") as {
    runSidecar: (argv: string[]) => Promise<void>;
  };
  void runSidecar(argv.slice(1));
} else if (argv[0] === "new") {
  const { newCommand } = require("./starter/command") as { newCommand: Job };
  void runToEnd(() => newCommand(argv.slice(1)));
} else if (argv[0] === "describe") {
  const { describeCommand } = require("./describe/command") as { describeCommand: Job };
  void runToEnd(() => describeCommand(argv.slice(1)));
} else if (argv[0] === "console" || argv.includes("--console")) {
  const { runConsole, runWithConsole } = require("./console/command") as Record<
    "runConsole" | "runWithConsole",
    (argv: string[], command: Command) => Promise<void>
  >;
  if (argv[0] === "console") void runConsole(argv.slice(1), nodeCommand());
  else void runWithConsole(argv, nodeCommand());
} else void runCommand(argv, nodeCommand());
