import type FastestValidator from "fastest-validator";
import cloneDeep from "lodash/cloneDeep";
import defaultsDeep from "lodash/defaultsDeep";
import { ValidationError } from "./common/errors";
import type { AnyContext, Broker } from "./common/forward";
import { isFunction, isObject } from "./common/helpers";
import type { Fields, Loose } from "./common/loose";
import { classNamed, partTable } from "./common/part-table";
import type { Definition, Handler, Middleware } from "./common/schema";

/** A compiled schema. It returns true, or a list of what is wrong; with `async`, a promise of that. */
export type CheckerFunction = ((params: Loose, options?: Loose) => Loose) & { async?: boolean };

const invalid = (issues: unknown): Error =>
  new ValidationError("Parameters validation error!", null, issues);

/** Checks params. Extend it for another library. */
class BaseValidator {
  /** `paramName` is the field of an action that holds its schema. Default `"params"`. */
  opts: Fields;
  broker!: Broker;

  constructor(opts?: Fields) {
    this.opts = defaultsDeep(opts, { paramName: "params" });
  }

  init(broker: Broker): void {
    this.broker = broker;
  }

  compile(_schema: Loose): CheckerFunction {
    throw new Error(`The validator ${this.constructor.name} lacks compile().`);
  }

  /** True, or it throws a `ValidationError`. */
  validate(_params: Loose, _schema: Loose): Loose {
    throw new Error(`The validator ${this.constructor.name} lacks validate().`);
  }

  /** The schema in fastest-validator's form, for gateways and documentation. */
  convertSchemaToMoleculer(_schema: Loose): Fields {
    throw new Error(`The validator ${this.constructor.name} lacks convertSchemaToMoleculer().`);
  }

  /** The middleware that checks the params of actions and events. */
  middleware(broker: Broker): Loose {
    const checking = (kind: "action" | "event") => (next: Handler, definition: Definition) => {
      const schema: unknown = definition[this.opts.paramName];
      if (!isObject(schema)) return next;
      const check = this.compile(schema);
      const proceed = (ctx: AnyContext, verdict: true | Fields[]): Promise<unknown> => {
        if (verdict === true) return next(ctx);
        const site = { nodeID: ctx.nodeID, [kind]: ctx[kind]!.name };
        return broker.Promise.reject(invalid(verdict.map((issue) => Object.assign(issue, site))));
      };
      return (ctx: AnyContext): Promise<unknown> => {
        try {
          const verdict = check(ctx.params ?? {}, { meta: ctx });
          if (!check.async) return proceed(ctx, verdict);
          return verdict.then((settled: true | Fields[]) => proceed(ctx, settled));
        } catch (error) {
          return broker.Promise.reject(error);
        }
      };
    };
    const hooks = { localAction: checking("action"), localEvent: checking("event") };
    return { name: "Validator", ...hooks } satisfies Middleware;
  }
}

/** Checks params with fastest-validator, which gets the options. */
class Fastest extends BaseValidator {
  validator: FastestValidator;

  constructor(opts?: Fields) {
    super(opts);
    this.opts.useNewCustomCheckerFunction ??= true;
    this.validator = new (require("fastest-validator") as typeof FastestValidator)(this.opts);
  }

  override compile(schema: Loose): CheckerFunction {
    // Compiling changes a schema.
    return this.validator.compile(cloneDeep(schema));
  }

  override validate(params: Loose, schema: Loose): Loose {
    const verdict: unknown = this.compile(schema)(params);
    if (verdict === true) return true;
    throw invalid(verdict);
  }

  override convertSchemaToMoleculer(schema: Loose): Fields {
    return schema;
  }
}

/** The names of the built-in validators. */
export type ValidatorNames = "Fastest";

/** The validator classes. */
export const Validators = partTable({ Base: BaseValidator, Fastest }, (option): BaseValidator => {
  if (isFunction(option?.init)) return option;
  const type: unknown = typeof option === "string" ? option : option?.type || "Fastest";
  return new (classNamed(Validators, "Validator", type))(option?.options);
});

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets the classes be named as types
export declare namespace Validators {
  type Base = BaseValidator;
  type Fastest = InstanceType<typeof Validators.Fastest>;
}
