#!/usr/bin/env node
import { runCommand, runToEnd } from "./runner";

type Job = (argv: string[]) => Promise<void>;

const argv = process.argv.slice(2);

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
    (argv: string[]) => Promise<void>
  >;
  void (argv[0] === "console" ? runConsole(argv.slice(1)) : runWithConsole(argv));
} else if (argv.some((flag) => /^--moleculer(=true)?$/i.test(flag))) {
  const { runMoleculer } = require("./moleculer/runner/command") as {
    runMoleculer: (argv: string[]) => Promise<void>;
  };
  void runMoleculer(argv);
} else void runCommand(argv);
