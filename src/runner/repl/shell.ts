import type { ServiceBroker } from "../../index";
import { explain, RunnerError } from "../runner-error";
import { BENCH_COMMAND } from "./bench-command";
import { CACHE_COMMANDS } from "./cache-commands";
import { CALL_COMMANDS } from "./call-commands";
import { DURABLE_COMMANDS } from "./durable-commands";
import { LIST_COMMANDS } from "./list-commands";
import { MESSAGE_HELP, MESSAGE_SYNTAX } from "./message";
import { flagsOf, namesOf, parametersOf, readArguments, type ReplCommand } from "./repl-command";
import { pretty, table } from "./table";
import { splitWords } from "./words";

function isCommand(value: object): value is ReplCommand {
  const { command, action } = (value ?? {}) as Partial<ReplCommand>;
  return typeof command === "string" && typeof action === "function";
}

function describeFailure(error: unknown): string {
  const { code, type, data } = (error ?? {}) as { code?: unknown; type?: unknown; data?: unknown };
  if (!(error instanceof Error) || typeof code !== "number") return explain(error);
  const head = `${error.name} (${[code, type].filter(Boolean).join(" ")}): ${error.message}`;
  return data === undefined || data === null ? head : `${head}\n${pretty(data)}`;
}

/** Runs and completes lines. It knows nothing of terminals. */
export class Shell {
  /** By name and alias. The user's commands replace built-in ones of the same name. */
  private readonly commands = new Map<string, ReplCommand>();

  constructor(
    private readonly broker: ServiceBroker,
    quit: () => void,
  ) {
    const own: ReplCommand[] = [
      {
        command: "help [command...]",
        description: "List the commands, or explain one",
        action: (_, { command }) => this.help(command as string[] | undefined),
      },
      { command: "quit", alias: ["exit", "q"], description: "Stop the node", action: quit },
    ];
    const builtIn = [
      ...CALL_COMMANDS,
      ...LIST_COMMANDS,
      ...CACHE_COMMANDS,
      ...DURABLE_COMMANDS,
      BENCH_COMMAND,
      ...own,
    ];
    for (const command of [...builtIn, ...(broker.options.replCommands ?? [])]) {
      if (isCommand(command)) for (const name of namesOf(command)) this.commands.set(name, command);
      else broker.logger.warn("An entry of 'replCommands' lacks 'command' or 'action'; ignored.");
    }
  }

  /** Runs a line and prints its outcome. It never rejects. */
  async run(line: string, signal: AbortSignal): Promise<void> {
    try {
      const words = splitWords(line);
      if (words.length === 0) return;
      const texts = words.map(({ text }) => text);
      if (texts.length > 1 && texts.at(-1) === "--help") return this.help(texts.slice(0, -1));
      const { command, length } = this.require(texts);
      const args = readArguments(command, words.slice(length), line.trim());
      await command.action(this.broker, args, { table, signal });
    } catch (error) {
      console.log(describeFailure(error));
    }
  }

  /** The candidates for the last word of `line`, and that word. */
  complete(line: string): [string[], string] {
    const before = line.trimStart().split(/\s+/);
    const word = before.pop()!;
    const candidates = [...new Set(this.candidates(before, word))];
    const matches = candidates.filter((each) => each.startsWith(word)).sort();
    return [matches.length === 1 ? [`${matches[0]} `] : matches, word];
  }

  private candidates(before: string[], word: string): string[] {
    const typed = before
      .map((each) => `${each} `)
      .join("")
      .replace(/^help /, "");
    const names = [...this.commands.keys()]
      .filter((name) => name.startsWith(typed))
      .map((name) => name.slice(typed.length).split(" ")[0]!);
    const found = this.find(before);
    if (found === undefined) return names;
    if (word.startsWith("-")) return flagsOf(found.command).flatMap(({ spellings }) => spellings);
    const { registry } = this.broker;
    const online = { onlyAvailable: true };
    switch (parametersOf(found.command)[before.length - found.length]?.name) {
      case "action":
        return registry.getActionList(online).map(({ name }) => name);
      case "event":
        return registry.getEventList(online).map(({ name }) => name);
      case "nodeID":
        return registry.getNodeList(online).map(({ id }) => id);
      default:
        return names;
    }
  }

  /** The command with the longest name that `words` start with, and that name's length in words. */
  private find(words: readonly string[]): { command: ReplCommand; length: number } | undefined {
    for (let length = words.length; length > 0; length--) {
      const command = this.commands.get(words.slice(0, length).join(" "));
      if (command !== undefined) return { command, length };
    }
    return undefined;
  }

  private require(words: readonly string[]): { command: ReplCommand; length: number } {
    const found = this.find(words);
    if (found !== undefined) return found;
    throw new RunnerError(`There is no command '${words[0]}'. 'help' lists them.`);
  }

  private help(words: readonly string[] | undefined): void {
    const all = words ? [this.require(words).command] : [...new Set(this.commands.values())];
    const rows = all.flatMap(({ command, description, options = [] }) => [
      [words ? command : command.replace(MESSAGE_SYNTAX, "[params]"), description],
      ...(words ? options.map((each) => [`  ${each.option}`, each.description]) : []),
    ]);
    console.log(table(rows, { heading: false }));
    if (all.some(({ command }) => command.includes(MESSAGE_SYNTAX)))
      console.log(`\n${MESSAGE_HELP}`);
  }
}
