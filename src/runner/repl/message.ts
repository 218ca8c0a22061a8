import { RunnerError } from "../runner-error";
import { isPlainObject, type Values } from "../values";
import type { Arguments } from "./repl-command";
import { parseJson } from "./words";

/** The part of a command's syntax that {@link readMessage} reads. */
export const MESSAGE_SYNTAX = "[params] [meta] [headers]";

/** How to write a message, for `help`. */
export const MESSAGE_HELP = `Params, meta and headers are JSON, or flags:
  call posts.list {"limit": 5} {"tenant": "a"} {"lang": "de"}
  call posts.list --limit 5 --#tenant a --@lang de --$timeout 500
--a.b sets a nested field, and --$name a call or event option. Quote a value to keep it text.`;

function withField(holder: Values, [key, ...rest]: string[], value: unknown): Values {
  const inner = Object.hasOwn(holder, key!) ? holder[key!] : undefined;
  const field =
    rest.length === 0 ? value : withField(isPlainObject(inner) ? inner : {}, rest, value);
  return { ...holder, [key!]: field };
}

/** The params and the call or event options, from JSON arguments and from `flags`. */
export function readMessage(
  args: Arguments,
  flags: Values = args.options,
): { params: unknown; options: Values & { meta: Values; headers: Values } } {
  const parts: Values = { options: {} };
  for (const name of ["params", "meta", "headers"])
    parts[name] = typeof args[name] === "string" ? parseJson(args[name], `[${name}]`) : {};
  const objectAt = (name: string): Values => {
    if (isPlainObject(parts[name])) return parts[name];
    throw new RunnerError(`[${name}] must be a JSON object.`);
  };
  for (const [flag, value] of Object.entries(flags)) {
    const name = { "#": "meta", "@": "headers", $: "options" }[flag[0]!];
    const path = flag.slice(name === undefined ? 0 : 1).split(".");
    parts[name ?? "params"] = withField(objectAt(name ?? "params"), path, value);
  }
  const options = { meta: objectAt("meta"), headers: objectAt("headers"), ...objectAt("options") };
  return { params: parts.params, options };
}
