import type { ServiceBroker } from "../../index";
import { RunnerError } from "../runner-error";
import { toList, type Values } from "../values";
import type { table } from "./table";
import { valueOf, type Word } from "./words";

/** A command's arguments by their names in its syntax, with its flags in `options`. */
export type Arguments = Values & { options: Values; rawCommand: string };

/** The third argument of a command's action. */
export interface Helpers {
  table: typeof table;
  /** Aborts at Ctrl-C. */
  signal: AbortSignal;
}

/** A command, in the form that `replCommands` has in Moleculer. The built-in ones have it too. */
export interface ReplCommand {
  /** The name, then `<required>`, `[optional]` and `[many...]` arguments. */
  command: string;
  description?: string | null;
  alias?: string | readonly string[] | null;
  /** Each `option` is written like `-f, --filter <pattern>`. */
  options?: readonly { option?: string | null; description?: string | null }[];
  /** Flags whose values stay text, and flags that take none. */
  types?: { string?: readonly string[]; boolean?: readonly string[] };
  /** False refuses flags that `options` does not list. Default true. */
  allowUnknownOptions?: boolean | null;
  action(broker: ServiceBroker, args: Arguments, helpers: Helpers): unknown;
}

/** The command's name, which may be several words, and its aliases. */
export function namesOf({ command, alias }: ReplCommand): string[] {
  return [command.split(/[<[]/)[0]!.trim(), ...toList(alias)];
}

/** The arguments in the command's syntax. */
export function parametersOf({
  command,
}: ReplCommand): { name: string; required: boolean; many: boolean }[] {
  return [...command.matchAll(/([<[])([\w-]+)(\.\.\.)?[>\]]/g)]
    .map(([, bracket, name, dots]) => ({ name: name!, required: bracket === "<", many: !!dots }))
    .filter(({ name }) => name !== "options");
}

/** The command's flags: the spellings of each, the long one last, and whether it takes a value. */
export function flagsOf({ options }: ReplCommand): { spellings: string[]; value?: string }[] {
  return toList(options).map(({ option }) => ({
    spellings: option?.match(/(?<![\w-])--?[\w-]+/g) ?? [],
    value: option?.match(/[<[]/)?.[0],
  }));
}

const isFlag = (word: Word): boolean => !word.quoted && /^--?[^\d.-]/.test(word.text);

/** Takes one flag's value off the front of `rest`, if it has one, and stores it in `options`. */
function readFlag(command: ReplCommand, flag: string, rest: Word[], options: Values): void {
  const known = flagsOf(command).find(({ spellings }) => spellings.includes(flag));
  if (known === undefined && command.allowUnknownOptions === false)
    throw new RunnerError(`The flag '${flag}' is unknown. Try 'help ${namesOf(command)[0]}'.`);
  const spelling = (known?.spellings.at(-1) ?? flag).replace(/^-+/, "");
  const name = spelling.replace(/^no-/, "");
  const isSwitch =
    name !== spelling || (known && !known.value) || command.types?.boolean?.includes(name);
  const word = isSwitch || rest[0] === undefined || isFlag(rest[0]) ? undefined : rest.shift();
  if (word === undefined && known?.value === "<")
    throw new RunnerError(`The flag '${flag}' needs a value.`);
  let value: unknown = name === spelling;
  if (word) value = command.types?.string?.includes(name) ? word.text : valueOf(word);
  options[name] = value;
  if (known) options[name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase())] = value;
}

/** Reads the words after a command's name. Throws, with the syntax, if they do not fit it. */
export function readArguments(command: ReplCommand, words: Word[], rawCommand: string): Arguments {
  const options = Object.create(null) as Values;
  const plain: string[] = [];
  for (let rest = [...words], word; (word = rest.shift());) {
    if (isFlag(word)) readFlag(command, word.text, rest, options);
    else plain.push(word.text);
  }
  const args: Arguments = { options: { ...options }, rawCommand };
  for (const { name, required, many } of parametersOf(command)) {
    if (plain.length > 0) args[name] = many ? plain.splice(0) : plain.shift();
    else if (required) throw new RunnerError(`<${name}> is missing. Usage: ${command.command}`);
  }
  if (plain.length > 0)
    throw new RunnerError(`'${plain[0]}' is one word too many. Usage: ${command.command}`);
  return args;
}
