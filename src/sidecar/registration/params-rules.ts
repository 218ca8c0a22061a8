/*
 * fastest-validator builds JavaScript source from a schema, and pastes many of its values in as they
 * are: on this node, and on each Moleculer gateway that reads the advertised rules. So this file
 * lists what is safe, rule by rule. Compare it with the library's `lib/rules` when that is upgraded.
 */
import { isRecord, show, type Values } from "../json-values";
import {
  ANYTHING,
  BOOLEAN,
  type Check,
  checkFields,
  type Fields,
  listOf,
  must,
  NUMBER,
  OBJECT,
  pathOf,
  refuse,
  STRING,
} from "./fields";

/** Rules in the params of one action or event. */
const MAX_RULES = 5000;
/** Characters in a shorthand rule, and of padding. */
const MAX_LENGTH = 1000;

/** What would end, or change the meaning of, a string literal in double quotes. */
const ESCAPES_LITERAL = /["\\\n\r\u2028\u2029]/;

const PASTED_TEXT = must(
  "text with no double quote, backslash or line break",
  (value) => typeof value === "string" && !ESCAPES_LITERAL.test(value),
);

/** The library prints an enum's values between quotes, and a shorthand turns digits into a number. */
const PASTED_VALUE: Check = (value, path) => {
  if (value !== null && typeof value !== "boolean" && typeof value !== "number") {
    PASTED_TEXT(value, path);
  }
};

const PADDING = must(
  `a whole number up to ${MAX_LENGTH}`,
  (value) => Number.isInteger(value) && (value as number) <= MAX_LENGTH,
);

const STRICT = must('true, false or "remove"', (v) => typeof v === "boolean" || v === "remove");

const PATTERN: Check = (value, path) => {
  STRING(value, path);
  let source: string;
  try {
    ({ source } = new RegExp(value as string));
  } catch {
    refuse(path, `is not a JavaScript regular expression: ${show(value)}.`);
  }
  // The library escapes each quote for its message, which undoes an escape that is already there.
  if (source.includes('\\"')) refuse(path, "must not have a backslash before a double quote.");
};

const MESSAGES: Check = (value, path) => {
  OBJECT(value, path);
  for (const [key, text] of Object.entries(value as Values)) PASTED_TEXT(text, pathOf(path, key));
};

const switches = (names: string): Fields =>
  Object.fromEntries(names.split(" ").map((name) => [name, BOOLEAN]));

const COMMON: Fields = {
  type: STRING,
  ...switches("optional nullable convert empty trim lowercase uppercase"),
  default: ANYTHING,
  label: PASTED_TEXT,
  messages: MESSAGES,
  description: STRING,
};

const BOUNDS: Fields = { min: NUMBER, max: NUMBER };
const MARKERS: Fields = { $$root: BOOLEAN, $$async: BOOLEAN, $$strict: STRICT };

let parser: { parseShortHand(text: string): Values } | undefined;

/** The library's own reading of `"string|min:3"`, so that what is checked is what it compiles. */
function expand(shorthand: string, path: string): Values {
  if (shorthand.length > MAX_LENGTH) refuse(path, `is longer than ${MAX_LENGTH} characters.`);
  parser ??= new (require("fastest-validator") as new () => NonNullable<typeof parser>)();
  return parser.parseShortHand(shorthand);
}

class RuleChecker {
  private count = 0;

  readonly rule: Check = (value, path) => {
    if (++this.count > MAX_RULES) refuse(path, `is past the limit of ${MAX_RULES} rules.`);
    if (Array.isArray(value)) return listOf(this.rule)(value, path);
    if (typeof value === "string") return this.typed(expand(value, path), path);
    if (!isRecord(value)) refuse(path, `must be a rule, such as "string", but is ${show(value)}.`);
    if (!Object.hasOwn(value, "$$type")) return this.typed(value, path);
    const { $$type, ...props } = value;
    STRING($$type, pathOf(path, "$$type"));
    this.rule($$type, pathOf(path, "$$type"));
    this.props(props, path);
  };

  readonly props: Check = (value, path) => {
    OBJECT(value, path);
    for (const [name, rule] of Object.entries(value as Values)) {
      const place = pathOf(path, name);
      if (name.startsWith("$$")) checkFields({ [name]: rule }, path, MARKERS);
      else if (name === "__proto__" || ESCAPES_LITERAL.test(name)) {
        refuse(place, "cannot be a field's name: use no double quote, backslash or line break.");
      } else this.rule(rule, place);
    }
  };

  // `class`, `custom`, `function` and `objectID` are missing, as they need code.
  private readonly types: Readonly<Record<string, Fields>> = {
    any: {},
    array: {
      ...BOUNDS,
      length: NUMBER,
      contains: ANYTHING,
      unique: BOOLEAN,
      enum: listOf(PASTED_VALUE),
      items: this.rule,
    },
    boolean: {},
    currency: {
      currencySymbol: PASTED_TEXT,
      symbolOptional: BOOLEAN,
      thousandSeparator: PASTED_TEXT,
      decimalSeparator: PASTED_TEXT,
    },
    date: {},
    email: { ...BOUNDS, mode: STRING, normalize: BOOLEAN },
    enum: { values: listOf(PASTED_VALUE) },
    equal: { field: PASTED_TEXT, value: ANYTHING, strict: BOOLEAN },
    forbidden: { remove: BOOLEAN },
    luhn: {},
    mac: {},
    multi: { rules: listOf(this.rule) },
    number: {
      ...BOUNDS,
      equal: NUMBER,
      notEqual: NUMBER,
      ...switches("integer positive negative"),
    },
    object: {
      props: this.props,
      properties: this.props,
      strict: STRICT,
      minProps: NUMBER,
      maxProps: NUMBER,
    },
    record: { key: this.rule, value: this.rule },
    string: {
      ...BOUNDS,
      length: NUMBER,
      pattern: PATTERN,
      patternFlags: must(
        "made of i, m, s and u",
        (v) => typeof v === "string" && /^[imsu]*$/.test(v),
      ),
      contains: PASTED_VALUE,
      enum: listOf(PASTED_VALUE),
      padStart: PADDING,
      padEnd: PADDING,
      padChar: PASTED_VALUE,
      ...switches("alpha numeric alphanum alphadash hex singleLine base64"),
      ...switches("trimLeft trimRight localeLowercase localeUppercase"),
    },
    tuple: { items: listOf(this.rule) },
    url: {},
    uuid: { version: NUMBER },
  };

  private typed(rule: Values, path: string): void {
    const { type } = rule;
    if (typeof type !== "string" || !Object.hasOwn(this.types, type)) {
      const known = Object.keys(this.types).join(", ");
      refuse(pathOf(path, "type"), `must be one of ${known}, but is ${show(type)}.`);
    }
    checkFields(rule, path, { ...COMMON, ...this.types[type], ...MARKERS });
  }
}

/** Throws 422 unless `params` is a fastest-validator schema in which nothing can become code. */
export const PARAMS: Check = (params, path) => {
  const checker = new RuleChecker();
  const isOneRule = Array.isArray(params) || (isRecord(params) && params.$$root === true);
  (isOneRule ? checker.rule : checker.props)(params, path);
};
