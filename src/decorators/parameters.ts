import { show } from "../core/names";
import type { ParameterBinding } from "../core/schema";
import { classOf, noteClass, noteMethod, requireParentheses } from "./annotations";

function bind(name: string, source: ParameterBinding["source"], key?: string): ParameterDecorator {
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
    parameters.set(index, key === undefined ? { source } : { source, key });
  };
}

/**
 * Passes the params, or the one at a key or dotted path. If the parameter's type is a class with
 * class-validator rules, it gets a checked instance. An undecorated first parameter is `@Params()`.
 */
export function Params(key?: string): ParameterDecorator {
  return bind("Params", "params", key);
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
