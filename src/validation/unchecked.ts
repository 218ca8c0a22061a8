import type { RunningService } from "../core/broker";
import { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import type { Class, Values } from "../core/records";
import type { ParameterBinding } from "../core/schema";
import { dto, isDto, listedClassOf, usesDtos } from "./dto-classes";
import { isStandardSchema } from "./standard-schema";

/** An action or event handler, with its option `params`. */
interface RuledHandler {
  readonly definition: Definition;
  readonly rules: unknown;
}

const FIX = `Use a DTO class itself as the type, imported without 'type', or name the rules: @Action({ params: Dto }), { params: [Dto] } for a list, or @Params("key", Dto). If no check is meant, add @Unchecked() to the method or the class.`;

function isChecked({ source, type, rules }: ParameterBinding): boolean {
  return source === "params" && (rules !== undefined || isStandardSchema(type) || isDto(type));
}

/** Whether the rules of one parameter, of the whole or of a path, reach the value of another. */
function covers(outer: ParameterBinding, { key = "" }: ParameterBinding): boolean {
  return isChecked(outer) && (outer.key === undefined || `${key}.`.startsWith(`${outer.key}.`));
}

/** Whether the compiler records this for `Partial<Dto>`, `Dto[]` and their like. */
function mayHideDto(type: Class | undefined): boolean {
  if (type === Object || type === Array) return true;
  // A class of the user's that has no rules.
  return type !== undefined && Reflect.get(globalThis, type.name) !== type;
}

/**
 * Whether an unchecked parameter looks checked. Compilers record `Partial<Dto>` as they do an
 * interface, so that is doubted only in a program that has DTO classes.
 */
function looksChecked(binding: ParameterBinding, readsParams: boolean): boolean {
  const { source, key, type, mentions } = binding;
  if (source === "context") {
    return type === Context && (mentions !== undefined || (readsParams && usesDtos()));
  }
  if (source !== "params") return false;
  if (mentions !== undefined || (type === Array && key === undefined)) return true;
  return usesDtos() && mayHideDto(type);
}

/**
 * Describes what looks validated, and is not, in the handlers of one service. All its parameters
 * whose rules are unknown share one message.
 */
export function findUnchecked(handlers: readonly RuledHandler[]): string[] {
  const messages: string[] = [];
  const places = new Set<string>();
  for (const { definition, rules } of handlers) {
    const owner = (definition.service as RunningService | undefined)?.schema?.useClass;
    const { method, kind, name } = definition;
    const isMethod = owner !== undefined && typeof method === "string";
    const place = isMethod ? `${owner.name}.${method}` : `The ${kind} '${name}'`;
    const bindings = (definition.bindings ?? []) as ParameterBinding[];

    const given = bindings.filter(({ source }) => source === "params");
    for (const each of [rules, ...given.map((one) => one.rules ?? one.type)]) {
      const type = listedClassOf(each) ?? each;
      if (!isDto(type)) continue;
      messages.push(
        ...dto()
          .findUncheckedNesting(type)
          .map((problem) => `${place}: ${problem}`),
      );
    }

    const code = isMethod ? String((owner.prototype as Values)[method]) : "";
    const readsParams = given.length === 0 && /\bparams\b/.test(code);
    for (const [index, binding] of bindings.entries()) {
      const { source, type, mentions, unchecked } = binding;
      if (unchecked) continue;
      if (source === "meta" || source === "headers") {
        if (!usesDtos() || !isDto(type)) continue;
        messages.push(
          `${place}: parameter ${index + 1} is typed ${type.name}, but only params are validated, not ${source}. Check it in an interceptor, and add @Unchecked() to the method.`,
        );
      } else if (rules === undefined && !bindings.some((outer) => covers(outer, binding))) {
        if (!looksChecked(binding, readsParams)) continue;
        const named = mentions === undefined ? "" : `, whose type names ${mentions}`;
        places.add(`${place} (parameter ${index + 1}${named})`);
      }
    }
  }
  if (places.size === 0) return messages;
  return [
    ...messages,
    `Params are not validated in ${[...places].join(", ")}. Types such as Dto[], Partial<Dto>, Context<Dto>, unions and interfaces have no rules at run time. ${FIX}`,
  ];
}
