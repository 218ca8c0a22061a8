import { RunnerError } from "../runner-error";
import { isPlainObject, type Values } from "../values";
import { convert, type OptionType, optionTypes } from "./option-types";

interface Override {
  readonly name: string;
  readonly path: string[];
  readonly type: OptionType;
}

/** Every option under its upper-cased path, each before its own fields. */
function byPath(parent: OptionType, above: string[]): Override[] {
  return [...parent.fields].flatMap(([key, type]) => {
    const path = [...above, key];
    return [{ name: path.join("_").toUpperCase(), path, type }, ...byPath(type, path)];
  });
}

const bare = (name: string): string => name.replaceAll("_", "").toLowerCase();

/** The option that a `MOL_` variable names. A level that is not known is read as camel case. */
function byPrefix(name: string, root: OptionType): Override {
  const path: string[] = [];
  let type = root;
  for (const level of name.slice("MOL_".length).split("__")) {
    const key =
      [...type.fields.keys()].find((known) => bare(known) === bare(level)) ??
      level.toLowerCase().replace(/_+(.?)/g, (_, letter: string) => letter.toUpperCase());
    path.push(key);
    const kind = path[0] === "metadata" ? "string" : "any";
    type = type.fields.get(key) ?? { kind, fields: new Map() };
  }
  return { name, path, type };
}

/** An option's short form written out, so that a field can be added to it. */
function longForm(value: unknown, { name, path }: Override, depth: number): Values {
  if (isPlainObject(value)) return value;
  if (!value)
    return value === false && /^(metrics|tracing)$/.test(path[0]!) ? { enabled: false } : {};
  const key = path.slice(0, depth).join(".");
  if (typeof value === "string") {
    if (key === "logLevel") return { "*": value };
    return depth === 1 ? { type: value } : { url: value };
  }
  if (value === true) return key === "metrics" || key === "tracing" ? { enabled: true } : {};
  throw new RunnerError(
    `The environment variable ${name} cannot change '${key}', which the config gives as a list or an instance. Give it as a plain object.`,
  );
}

/** A copy of `holder` with the value at the override's path. */
function withValue(holder: Values, override: Override, value: unknown, depth = 0): Values {
  const key = override.path[depth]!;
  if (depth === override.path.length - 1) return { ...holder, [key]: value };
  const inner = longForm(Object.hasOwn(holder, key) && holder[key], override, depth + 1);
  const typed = depth === 0 && key === "logger" ? { type: "Console", ...inner } : inner;
  return { ...holder, [key]: withValue(typed, override, value, depth + 1) };
}

/** Whether a variable with an option's plain name is meant for something else. */
function isUnrelated({ name, path, type }: Override, text: string): boolean {
  // Moleculer has no such option, so a project may have had PROTOCOL=https all along.
  if (name === "PROTOCOL") return !/^\d+$/.test(text.trim());
  // These hold code, such as `container`, which many container engines set too.
  return path.length === 1 && (type.kind === "list" || type.kind === "any");
}

/**
 * Whether a plain name would switch a part on, or replace its URL. Projects build that URL from
 * variables of their own, such as TRANSPORTER_TYPE.
 */
function displacesPart(
  { path: [key, field] }: Override,
  root: OptionType,
  config: Values,
): boolean {
  if (field === undefined || root.fields.get(key!)!.kind !== "part") return false;
  const part = config[key!];
  return !isPlainObject(part) && (field === "type" || typeof part !== "string");
}

/**
 * `config` with the environment laid over it: first variables named by an option's upper-cased
 * path, then those that start with `MOL_`. An empty variable counts as unset.
 */
export function withEnvironment(config: Values, env: NodeJS.ProcessEnv): Values {
  const root = optionTypes(config);
  const plain = byPath(root, []).filter((each) => !isUnrelated(each, env[each.name] ?? ""));
  const prefixed = Object.keys(env)
    .filter((name) => name.startsWith("MOL_"))
    .map((name) => byPrefix(name, root))
    .sort((a, b) => a.path.length - b.path.length);
  let result = { ...config };
  for (const override of [...plain, ...prefixed]) {
    const { name, path, type } = override;
    const text = env[name];
    if (!text?.trim()) continue;
    if (!name.startsWith("MOL_") && displacesPart(override, root, result)) continue;
    const value = convert(name, text, type);
    // METRICS=true keeps the other settings of `metrics`.
    const isSwitch = type.kind === "object" && typeof value === "boolean";
    result = withValue(
      result,
      isSwitch ? { name, type, path: [...path, "enabled"] } : override,
      value,
    );
  }
  return result;
}
