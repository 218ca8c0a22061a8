import type { RunningService } from "../core/broker";
import type { Context } from "../core/context";
import type { Definition } from "../core/definitions";
import { BrokerOptionsError, messageOf, ServiceSchemaError } from "../core/errors";
import type { Mistakes } from "../core/mistakes";
import { show } from "../core/names";
import { type Class, isPlainObject, isRecord, isThenable, type Values } from "../core/records";
import type { ParameterBinding } from "../core/schema";
import type { CustomValidator } from "./custom-validator";
import { dto, isDto, listedClassOf } from "./dto-classes";
import { FastestEngine, issuesOfVerdict, portableSchema } from "./fastest-engine";
import { invalid } from "./issues";
import { checkAtKey } from "./keyed-check";
import { copyData } from "./plain-data";
import { compileStandardSchema, isStandardSchema } from "./standard-schema";
import { findUnchecked } from "./unchecked";

/** Gives the checked params or a promise of them; throws or rejects with `ValidationError`. */
export type ParamsCheck = (params: unknown, ctx: Context) => unknown;

/** The broker's `validator` option. */
export type ValidatorOption =
  boolean | string | { type?: unknown; options?: object } | CustomValidator | null;

/** Words of the fastest-validator rules that write to the params. */
const SANITIZERS =
  /default|convert|trim|pad|case|normalize|remove|custom|currency|objectID|forbidden/i;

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
  if (isStandardSchema(type)) {
    const check = compileStandardSchema(type, field);
    return (value) => check(value ?? {});
  }
  const listed = listedClassOf(type);
  if (isDto(listed)) return dto().compileDtoList(listed, field);
  return isDto(type) ? dto().compileDto(type, field) : undefined;
}

/** Throws if a class that was named as the rules, alone or in a list, has none. */
function refuseBareClass(rules: unknown): void {
  const type = listedClassOf(rules) ?? rules;
  if (typeof type !== "function") return;
  throw new Error(
    `${type.name || "The class"} has no class-validator rules. Add some, such as @IsString(), or check that only one copy of class-validator is installed.`,
  );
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
  const checked = new Map<string, unknown>();
  for (const { source, key = "", type: recorded, rules: named } of bindings) {
    const type = named ?? recorded;
    if (source !== "params" || checked.get(key) === type || (key === "" && type === rules))
      continue;
    // A schema for one key may be for any kind of value, so a missing one is not read as `{}`.
    const check = isStandardSchema(named)
      ? compileStandardSchema(named, key)
      : compileClass(type, key);
    if (check === undefined && named !== undefined) {
      refuseBareClass(named);
      throw new Error(
        `Give @Params a DTO class, [Class] or a Standard Schema, not ${show(named)}.`,
      );
    }
    if (check === undefined) continue;
    if (checked.has(key)) {
      const both = [checked.get(key), type]
        .map((one) => (one as Class).name ?? show(one))
        .join(" and ");
      throw new Error(`One value cannot be an instance of both ${both}. Use one class.`);
    }
    checked.set(key, type);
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

  constructor(
    option?: ValidatorOption,
    private readonly mistakes?: Mistakes,
  ) {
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

  /** Reports the parameters of one service's handlers that look validated and are not. */
  review(definitions: readonly Definition[]): void {
    if (!this.enabled) return;
    const handlers = definitions.map((definition) => ({
      definition,
      rules: this.rulesOf(definition),
    }));
    for (const message of findUnchecked(handlers)) this.mistakes?.report(message);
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

  /** The rules in a form that has a JSON Schema: a class, a Standard Schema or fastest-validator's. */
  describe(definition: Definition): unknown {
    const rules = this.rulesOf(definition);
    return isRecord(rules) && !isStandardSchema(rules) ? this.advertise(definition) : rules;
  }

  /** The rules that fastest-validator knows under names of the user's. */
  get aliases(): Values | undefined {
    if (!(this.engine instanceof FastestEngine)) return undefined;
    return portableSchema((this.engine.validator as unknown as Values).aliases) as Values;
  }

  private rulesOf(definition: Definition): unknown {
    return definition[this.field] ?? definition.params ?? undefined;
  }

  private compileRules(rules: unknown): ParamsCheck {
    const check = compileClass(rules, "");
    if (check !== undefined) return check;
    refuseBareClass(rules);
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
