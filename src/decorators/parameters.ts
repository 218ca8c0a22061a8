import { show } from "../core/names";
import type { ParameterBinding } from "../core/schema";
import { classOf, noteClass, noteEither, noteMethod, requireParentheses } from "./annotations";

function bind(
  name: string,
  source: ParameterBinding["source"],
  key?: string,
  rules: ParameterBinding["rules"][] = [],
): ParameterDecorator {
  requireParentheses(name, key);
  return (target, method, index) => {
    const { parameters } = noteMethod(name, target, method);
    const refuse = (problem: string): void => {
      const { mistakes } = noteClass(classOf(name, target, method));
      mistakes.push({ method: method?.toString(), problem: `parameter ${index + 1} ${problem}` });
    };
    if (parameters.has(index)) refuse("has two decorators that give it a value. Keep one.");
    if (key !== undefined && (typeof key !== "string" || key === "")) {
      refuse(`gives @${name} the key ${show(key)}. Give a name, or nothing for the whole object.`);
    }
    if (rules.length > 0 && rules[0] === undefined) {
      refuse(`gives @${name} undefined as its rules. Check whether two files import each other.`);
    }
    const binding = key === undefined ? { source } : { source, key };
    parameters.set(index, rules.length > 0 ? { ...binding, rules: rules[0] } : binding);
  };
}

/**
 * Passes the params, or the one at a key or dotted path. If the parameter's type is a class with
 * class-validator rules, it gets a checked instance. An undecorated first parameter is `@Params()`.
 */
export function Params(key?: string): ParameterDecorator;
/**
 * Passes the param at a key or dotted path, checked by `rules` whatever the parameter's type: a DTO
 * class, `[Class]` for a list of them, or a Standard Schema.
 */
export function Params(
  key: string,
  rules: NonNullable<ParameterBinding["rules"]>,
): ParameterDecorator;
export function Params(key?: string, ...rules: ParameterBinding["rules"][]): ParameterDecorator {
  return bind("Params", "params", key, rules);
}

/**
 * Says that the parameters of a method, or of all methods of a class, are meant to have no rules.
 * It ends the warning about them, and turns no validation off.
 */
export function Unchecked(): ClassDecorator & MethodDecorator;
export function Unchecked(misplaced?: unknown): ClassDecorator & MethodDecorator {
  requireParentheses("Unchecked", misplaced);
  return (target: object, key?: string | symbol) => {
    noteEither("Unchecked", target, key).unchecked = true;
  };
}

/** Passes the header at a key or dotted path, or all headers. Keys are case-sensitive. */
export function Header(key?: string): ParameterDecorator {
  return bind("Header", "headers", key);
}

/** Passes the meta value at a key or dotted path, or the whole `ctx.meta`. */
export function Meta(key?: string): ParameterDecorator {
  return bind("Meta", "meta", key);
}

/** Passes the context. An undecorated parameter of the type `Context` gets it too. */
export function Ctx(): ParameterDecorator {
  return bind("Ctx", "context");
}
