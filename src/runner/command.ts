import { FLAGS_HELP, parseFlags } from "./flags";
import { runNode } from "./node-process";
import { exit, outliveReaders } from "./process-end";
import type { Command } from "./runner";
import { explain, RunnerError } from "./runner-error";
import { runPrimary } from "./workers/primary";
import { linkToPrimary } from "./workers/primary-link";

/** The command `isomer` itself. */
export const ISOMER: Command = {
  usage: `Usage: isomer [options] [files, folders or globs]
       isomer new <folder>
       isomer describe [options] [files, folders or globs]
       isomer sidecar [options]
       isomer console [options]

Runs the services in those files on one broker, until SIGTERM or SIGINT.
SERVICEDIR and SERVICES select services too, and '!glob' leaves some out.
Environment variables such as TRANSPORTER or LOGLEVEL override the config.`,
};

/** Runs the command line `argv`, and ends the process when the node stops. It never rejects. */
export async function runCommand(argv: readonly string[], command = ISOMER): Promise<void> {
  outliveReaders();
  try {
    const { flags, paths } = parseFlags(argv);
    if (flags.help) return console.log(`${command.usage}\n\n${command.flagsHelp ?? FLAGS_HELP}`);
    if (flags.version)
      return console.log((require("../../package.json") as { version: string }).version);
    if (flags.moleculer && !command.dialect)
      throw new RunnerError(
        "--moleculer does not apply here. Run the application with 'isomer --moleculer' in a process of its own.",
      );
    const primary = linkToPrimary();
    if (flags.instances !== undefined && primary === undefined) await runPrimary(flags);
    else await runNode(command, flags, paths, primary);
  } catch (error) {
    console.error(`isomer: ${explain(error)}`);
    await exit(1);
  }
}

/** Runs a command that does one job, and ends the process: with one message and code 1 if it fails. */
export async function runToEnd(job: () => Promise<void>): Promise<never> {
  outliveReaders();
  try {
    await job();
  } catch (error) {
    console.error(`isomer: ${explain(error)}`);
    return exit(1);
  }
  return exit(0);
}
