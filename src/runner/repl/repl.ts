import { clearScreenDown, createInterface, type Interface, moveCursor } from "node:readline";
import type { ServiceBroker } from "../../index";
import { HISTORY_SIZE, readHistory, writeHistory } from "./history";
import { Shell } from "./shell";

/** Moleculer's two spellings of the prompt. */
interface PromptOptions {
  replDelimiter?: string | null;
  replOptions?: { delimiter?: string | null } | null;
}

/** Milliseconds that a command gets to report after Ctrl-C, before the prompt returns without it. */
const CANCEL_PATIENCE = 200;

/** Has log lines appear above the prompt instead of in the middle of it. Returns the undoing. */
function keepPromptBelow(lines: Interface, isPrompting: () => boolean): () => void {
  const { log, info, debug, warn, error } = console;
  const originals = { log, info, debug, warn, error };
  for (const [name, original] of Object.entries(originals)) {
    console[name as keyof typeof originals] = (...args: unknown[]): void => {
      if (!isPrompting()) return original(...args);
      const { cols, rows } = lines.getCursorPos();
      moveCursor(process.stdout, -cols, -rows);
      clearScreenDown(process.stdout);
      original(...args);
      // Readline redraws from as many rows up as the input had.
      process.stdout.write("\n".repeat(rows));
      lines.prompt(true);
    };
  }
  return () => Object.assign(console, originals);
}

/**
 * Reads commands from standard input, one at a time, and calls `quit` at its end. Returns a
 * function that closes the REPL and gives the terminal back.
 */
export function openRepl(broker: ServiceBroker, options: object, quit: () => void): () => void {
  const { replOptions, replDelimiter } = options as PromptOptions;
  const terminal = process.stdin.isTTY === true && process.stdout.isTTY === true;
  const shell = new Shell(broker, quit);
  const lines = createInterface({
    input: process.stdin,
    output: process.stdout,
    terminal,
    prompt: `${(replOptions?.delimiter ?? replDelimiter ?? "isomer $").trimEnd()} `,
    completer: (line: string) => shell.complete(line),
    history: terminal ? readHistory() : [],
    historySize: HISTORY_SIZE,
    removeHistoryDuplicates: true,
  });
  let running: AbortController | undefined;
  let hasInput = true;
  let isOpen = true;
  const restoreConsole = terminal ? keepPromptBelow(lines, () => hasInput && !running) : undefined;

  lines.on("history", writeHistory);
  lines.on("close", () => (hasInput = false));
  // After Ctrl-Z and `fg`, readline leaves its input paused.
  lines.on("SIGCONT", () => lines.resume());
  lines.on("SIGINT", () => {
    if (running !== undefined) return running.abort();
    if (lines.line === "") {
      process.stdout.write("\n");
      quit();
      // Counts as the first signal, so that one more Ctrl-C forces the exit.
      return void process.emit("SIGINT", "SIGINT");
    }
    lines.write(null, { ctrl: true, name: "e" });
    lines.write(null, { ctrl: true, name: "u" });
  });

  const serve = async (): Promise<void> => {
    console.log(`This is node '${broker.nodeID}'. Type 'help' for the commands; Tab completes.`);
    lines.prompt();
    for await (const line of lines) {
      if (!isOpen) return;
      const { signal } = (running = new AbortController());
      await new Promise((resolve) => {
        signal.addEventListener("abort", () => setTimeout(resolve, CANCEL_PATIENCE));
        // Piped input is not echoed, so nothing has ended the prompt's line.
        if (!terminal && !process.stdin.isTTY) console.log();
        void shell.run(line, signal).then(resolve);
      });
      running = undefined;
      if (hasInput) lines.prompt(true);
    }
    if (isOpen) console.log();
  };
  void serve().finally(quit);

  return () => {
    isOpen = false;
    restoreConsole?.();
    lines.close();
  };
}
