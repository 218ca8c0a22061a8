import type { RunningService } from "../core/broker";
import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import { BrokerOptionsError, messageOf, ServiceSchemaError } from "../core/errors";
import { show } from "../core/names";
import { type Class, isPlainObject, isRecord, isThenable, type Values } from "../core/records";
import type { ParameterBinding } from "../core/schema";
import type { CustomValidator } from "./custom-validator";
import type * as Dto from "./dto/compile-dto";
import { FastestEngine, issuesOfVerdict, portableSchema } from "./fastest-engine";
import { invalid } from "./issues";
import { checkAtKey } from "./keyed-check";
import { copyData } from "./plain-data";
import { compileStandardSchema, isStandardSchema } from "./standard-schema";

/** Gives the checked params or a promise of them; throws or rejects with `ValidationError`. */
export type ParamsCheck = (params: unknown, ctx: Context) => unknown;

/** The broker's `validator` option. */
export type ValidatorOption =
  boolean | string | { type?: unknown; options?: object } | CustomValidator | null;

const BUILT_IN_TYPES = new Set<unknown>([Object, Array, String, Number, Boolean, Date, Function]);

/** Words of the fastest-validator rules that write to the params. */
const SANITIZERS =
  /default|convert|trim|pad|case|normalize|remove|custom|currency|objectID|forbidden/i;

/** Loaded on first use: class-validator takes a noticeable part of a second. */
function dto(): typeof Dto {
  return require("./dto/compile-dto") as typeof Dto;
}

function engineOf(option: ValidatorOption | undefined): CustomValidator {
  const custom = option as Partial<CustomValidator> | null | undefined;
  if (typeof custom?.compile === "function") return custom as CustomValidator;
  const { type = "fastest", options } = (
    isRecord(option)
      ? option
      : { type: typeof option === "boolean" ? undefined : (option ?? undefined) }
  ) as { type?: unknown; options?: Values };
  if (typeof type === "string" && /^fastest(validator)?$/i.test(type)) {
    return new FastestEngine(options);
  }
  throw new BrokerOptionsError(
    `'validator' names the unknown validator ${show(type)}. Use "Fastest", or an instance with a 'compile' method.`,
  );
}

function compileClass(type: unknown, field: string): ((value: unknown) => unknown) | undefined {
  if (isStandardSchema(type)) return compileStandardSchema(type, field);
  if (typeof type !== "function" || BUILT_IN_TYPES.has(type)) return undefined;
  return dto().hasRules(type as Class) ? dto().compileDto(type as Class, field) : undefined;
}

function inTurn(first: ParamsCheck, second: ParamsCheck): ParamsCheck {
  return (params, ctx) => {
    const checked = first(params, ctx);
    if (!isThenable(checked)) return second(checked, ctx);
    return Promise.resolve(checked).then((value) => second(value, ctx));
  };
}

/** The checks that the types of a method's `@Params` parameters ask for: the whole before its parts. */
function compileBindings(bindings: readonly ParameterBinding[], rules: unknown): ParamsCheck[] {
  const checks: ParamsCheck[] = [];
  const checked = new Map<string, Class>();
  for (const { source, key = "", type } of bindings) {
    if (source !== "params" || checked.get(key) === type || (key === "" && type === rules))
      continue;
    const check = compileClass(type, key);
    if (check === undefined) continue;
    if (checked.has(key)) {
      const both = `${checked.get(key)!.name} and ${type!.name}`;
      throw new Error(`One value cannot be an instance of both ${both}. Use one class.`);
    }
    checked.set(key, type!);
    if (key === "") checks.unshift(check);
    else checks.push(checkAtKey(key, check));
  }
  return checks;
}

/** Compiles the rules of actions and event handlers, of whichever kind, into one form. */
export class ParamsValidator {
  /** Compiles plain schemas; it is `broker.validator`. */
  readonly engine: CustomValidator;
  private readonly enabled: boolean;
  private readonly field: string;

  constructor(option?: ValidatorOption) {
    this.engine = engineOf(option);
    this.enabled = option !== false;
    this.field = this.engine.opts?.paramName ?? "params";
  }

  /** The check of a handler's params; undefined if it has no rules. Throws for wrong rules. */
  compile(definition: Definition): ParamsCheck | undefined {
    if (!this.enabled) return undefined;
    const rules = this.rulesOf(definition);
    try {
      const checks = compileBindings((definition.bindings ?? []) as ParameterBinding[], rules);
      if (rules !== undefined) checks.unshift(this.compileRules(rules));
      return checks.length === 0 ? undefined : checks.reduce(inTurn);
    } catch (cause) {
      const { kind, name, method } = definition;
      const owner = (definition.service as RunningService | undefined)?.schema?.useClass?.name;
      const code = typeof method === "string" ? ` (${owner ?? "its class"}.${method})` : "";
      const place = `${kind} '${name}'${code}`;
      const message = `The params rules of the ${place} are wrong. ${messageOf(cause)}`;
      throw Object.assign(new ServiceSchemaError(message, { [kind]: name, method }), { cause });
    }
  }

  /** What other nodes may be told of the rules: a fastest-validator schema that is safe as JSON. */
  advertise(definition: Definition): Values | undefined {
    const rules = this.rulesOf(definition);
    if (!isRecord(rules) || isStandardSchema(rules)) return undefined;
    let schema: unknown = rules;
    try {
      schema = this.engine.convertSchemaToMoleculer?.(rules) ?? rules;
    } catch {
      // Moleculer's base class throws here unless a validator overrides the method.
    }
    return isPlainObject(schema) ? (portableSchema(schema) as Values) : undefined;
  }

  private rulesOf(definition: Definition): unknown {
    return definition[this.field] ?? definition.params ?? undefined;
  }

  private compileRules(rules: unknown): ParamsCheck {
    const check = compileClass(rules, "");
    if (check !== undefined) return check;
    if (typeof rules === "function") {
      throw new Error(
        `${rules.name || "The class"} has no class-validator rules. Add some, such as @IsString(), or check that only one copy of class-validator is installed.`,
      );
    }
    if (typeof rules !== "object") {
      throw new Error(
        `Give a DTO class, a Standard Schema or a fastest-validator schema, not ${show(rules)}.`,
      );
    }
    return this.compileSchema(rules as Values);
  }

  private compileSchema(schema: Values): ParamsCheck {
    const check = this.engine.compile(schema);
    // A local caller's object must not change, just as a remote caller's does not.
    const copies = this.mayWrite(schema);
    const settle = (verdict: unknown, params: unknown): unknown => {
      if (verdict !== true) throw invalid(issuesOfVerdict(verdict));
      return params;
    };
    return (given, ctx) => {
      const params = (copies ? copyData(given) : given) ?? {};
      const verdict = check(params, { meta: ctx });
      if (!isThenable(verdict)) return settle(verdict, params);
      return Promise.resolve(verdict).then((late) => settle(late, params));
    };
  }

  private mayWrite(schema: Values): boolean {
    if (!(this.engine instanceof FastestEngine)) return true;
    const { defaults, aliases } = this.engine.validator as unknown as Values;
    const named = (_: string, value: unknown): unknown =>
      typeof value === "function" || typeof value === "bigint" ? "custom" : value;
    return SANITIZERS.test(JSON.stringify([schema, defaults, aliases], named));
  }
}
