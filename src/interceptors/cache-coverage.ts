import type { ActionDefinition } from "../core/definitions";
import type { CachePolicy, ParameterBinding } from "../core/schema";

/** What a call brings besides its params, by the prefix that a cache key gives it. */
export type Source = "#" | "@" | "locals.";

/** The values that steer Isomer itself, and say nothing about the caller. */
const FRAMEWORK_NAME = /^(#\$cache$|@\$|@traceparent$|@tracestate$)/;

/** Whether a cache key names meta or a header, not a param. */
export const isCallerKey = (key: string): boolean => key.startsWith("#") || key.startsWith("@");

/** Whether one dotted path is the other, or lies within it. */
export const overlaps = (a: string, b: string): boolean =>
  a === b || a.startsWith(`${b}.`) || b.startsWith(`${a}.`);

/** How a cache key spells the value that a parameter takes; undefined for the context. */
export function keyOfBinding({ source, key = "" }: ParameterBinding): string | undefined {
  if (source === "context") return undefined;
  return { params: "", meta: "#", headers: "@" }[source] + key;
}

/** The values that an action's answer may depend on: those in its key, and those it calls `shared`. */
export class Coverage {
  /** Whether the action says that all its callers may share. */
  readonly isTotal: boolean;
  /**
   * Whether the key is taken to stand for what the application derives from the caller. It is, if it
   * names meta or a header that the method does not take itself.
   */
  identifiesCaller: boolean;
  private readonly names: Set<string>;

  constructor(action: ActionDefinition, { keys, vary, shared, keygen }: CachePolicy) {
    const keyed = keygen ? [] : [...(keys ?? []), ...(vary ?? [])];
    const taken = ((action.bindings ?? []) as ParameterBinding[]).map(keyOfBinding);
    this.isTotal = shared === true;
    this.identifiesCaller = keyed.some((key) => isCallerKey(key) && !taken.includes(key));
    this.names = new Set([...keyed, ...(Array.isArray(shared) ? (shared as string[]) : [])]);
  }

  /** Adds a value that the action's `keygen` was seen to read. */
  add(name: string): void {
    this.names.add(name);
    this.identifiesCaller ||= isCallerKey(name);
  }

  /** `name` is spelled as in `keys`. A part in the key, such as `#user.id`, stands for its whole. */
  covers(name: string): boolean {
    if (this.isTotal || this.names.has(name) || FRAMEWORK_NAME.test(name)) return true;
    if (isCallerKey(name) && this.names.has(name[0]!)) return true;
    if (this.identifiesCaller && name.startsWith("locals.")) return true;
    for (const known of this.names) if (overlaps(known, name)) return true;
    return false;
  }

  /** Whether any value of this source is named. */
  mentions(source: Source): boolean {
    return [...this.names].some((name) => name.startsWith(source));
  }
}
