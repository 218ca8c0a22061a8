#!/usr/bin/env node
import { runCommand } from "./runner";

const argv = process.argv.slice(2);

if (argv[0] === "sidecar") {
  const { runSidecar } = require("./sidecar/command") as {
    runSidecar: (argv: string[]) => Promise<void>;
  };
  void runSidecar(argv.slice(1));
} else void runCommand(argv);
