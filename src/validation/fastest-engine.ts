import { types } from "node:util";
import type { ValidationIssue } from "../core/errors";
import { isPlainObject, isRecord, toList, type Values } from "../core/records";
import type { CustomValidator, SchemaCheck } from "./custom-validator";
import { invalid, MAX_COUNTED } from "./issues";
import { copyData, MAX_DEPTH } from "./plain-data";

/** A fastest-validator instance. */
interface Library {
  compile(schema: unknown): SchemaCheck;
}

/** Its methods that write the code for one failure, and for the check of one value. */
interface CodeWriter extends Library {
  makeError(error: Values): string;
  wrapRequiredCheckSourceCode(...args: unknown[]): string;
}

/** The repeated items of `value`. The library's own code for them takes quadratic time. */
const REPEATED = `((seen) => Array.from(new Set(value.filter((item) => seen.size === seen.add(item).size))))(new Set())`;

/** fastest-validator, with checks that stop collecting errors at a limit. */
function createLibrary(options: Values): Library {
  const Validator = require("fastest-validator") as new (options: Values) => CodeWriter;
  const bounded = (code: string): string =>
    `{ if (errors.length <= ${MAX_COUNTED}) {\n${code}\n} }`;
  class BoundedValidator extends Validator {
    override makeError(error: Values): string {
      const isRepeat = error.type === "arrayUnique" && /\bindexOf\b/.test(String(error.expected));
      return bounded(super.makeError(isRepeat ? { ...error, expected: REPEATED } : error));
    }

    override wrapRequiredCheckSourceCode(...args: unknown[]): string {
      return bounded(super.wrapRequiredCheckSourceCode(...args));
    }
  }
  return new BoundedValidator(options);
}

/** Most compiled copies of one asynchronous check that are kept while none runs. */
const MAX_IDLE = 100;

/**
 * A compiled check keeps its params and `meta` in one place, where a call that comes while it waits
 * would overwrite them. So each running call has a copy of the check to itself.
 */
function keptApart(compile: () => SchemaCheck): SchemaCheck {
  const idle = [compile()];
  const check: SchemaCheck = async (params, options) => {
    const own = idle.pop() ?? compile();
    try {
      return await own(params, options);
    } finally {
      if (idle.length < MAX_IDLE) idle.push(own);
    }
  };
  return Object.assign(check, { async: true });
}

/** Reads what a `SchemaCheck` gave for invalid params. `items[0].id` becomes `items.0.id`. */
export function issuesOfVerdict(verdict: unknown): ValidationIssue[] {
  const entries = toList(verdict ?? false).slice(0, MAX_COUNTED + 1);
  return entries.map((entry) => {
    const { field, type, message } = isRecord(entry) ? entry : ({ message: entry } as Values);
    return {
      field: typeof field === "string" ? field.replace(/\[(\d+)\]/g, ".$1").replace(/^\./, "") : "",
      type: typeof type === "string" ? type : "invalid",
      message: typeof message === "string" ? message : "the value is invalid",
    };
  });
}

/** A schema as JSON can carry it: patterns become text, and functions and instances are left out. */
export function portableSchema(schema: unknown, depth = 0): unknown {
  if (typeof schema === "string" || typeof schema === "boolean" || schema === null) return schema;
  if (typeof schema === "number") return Number.isFinite(schema) ? schema : undefined;
  if (types.isRegExp(schema)) return schema.source;
  if (depth >= MAX_DEPTH) return undefined;
  if (Array.isArray(schema)) {
    return schema
      .map((item) => portableSchema(item, depth + 1))
      .filter((item) => item !== undefined);
  }
  if (!isPlainObject(schema)) return undefined;
  const fields = Object.entries(schema).map(([key, rule]) => [
    key,
    portableSchema(rule, depth + 1),
  ]);
  const { pattern } = schema;
  if (types.isRegExp(pattern) && pattern.flags) fields.push(["patternFlags", pattern.flags]);
  return Object.fromEntries(fields.filter(([, rule]) => rule !== undefined));
}

/** The default `broker.validator`: fastest-validator, loaded when it is first needed. */
export class FastestEngine implements CustomValidator {
  readonly opts: Values;
  private instance: Library | undefined;

  constructor(options?: Values) {
    this.opts = { useNewCustomCheckerFunction: true, ...options };
  }

  /** The fastest-validator instance, for `alias`, `add` and `plugin`. */
  get validator(): Library {
    return (this.instance ??= createLibrary(this.opts));
  }

  compile(schema: Values): SchemaCheck {
    // The library rewrites the schema that it is given.
    const compile = (): SchemaCheck => this.validator.compile(copyData(schema));
    return schema?.$$async === true ? keptApart(compile) : compile();
  }

  validate(params: unknown, schema: Values): true {
    const verdict = this.compile(schema)(params);
    if (verdict !== true) throw invalid(issuesOfVerdict(verdict));
    return true;
  }

  convertSchemaToMoleculer(schema: Values): Values {
    return schema;
  }
}
