import { FLAGS_HELP, parseFlags } from "./flags";
import { exit, onStopSignals } from "./process-end";
import { type Extend, Runner } from "./runner";
import { explain } from "./runner-error";

/** A command that is configured and run like `isomer` itself. */
export interface Command {
  /** The top of `--help`; the list of flags follows it. */
  usage: string;
  /** Throw a `RunnerError` in it, or in a step of its result, to end with one line and code 1. */
  extend?: Extend;
}

const ISOMER: Command = { usage: "Usage: isomer [options] [files, folders or globs]" };

/** Runs the command line `argv`, and ends the process when the node stops. It never rejects. */
export async function runCommand(argv: readonly string[], command = ISOMER): Promise<void> {
  let runner: Runner | undefined;
  try {
    const { flags, paths } = parseFlags(argv);
    if (flags.help) return console.log(`${command.usage}\n\n${FLAGS_HELP}`);
    runner = new Runner(flags, paths, command.extend);
    onStopSignals(
      () => void runner!.stop().then(() => exit(0)),
      (code) => process.exit(code),
    );
    await runner.start();
  } catch (error) {
    console.error(`isomer: ${explain(error)}`);
    await runner?.stop();
    await exit(1);
  }
}
