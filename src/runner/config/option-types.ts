import { ServiceBroker } from "../../index";
import { RunnerError } from "../runner-error";
import { isPlainObject, type Values } from "../values";

/** How to read a variable. A `part` is a switch, a name or URL, or JSON; `any` is not known here. */
type Kind = "boolean" | "number" | "string" | "list" | "object" | "part" | "any";

/** The type of an option, and of its fields. */
export interface OptionType {
  readonly kind: Kind;
  readonly fields: ReadonlyMap<string, OptionType>;
}

const SERVER = { url: "", host: "", port: 0, username: "", password: "", db: 0, name: "" };

/** A value of the right type for each option whose default does not show it. */
const EXAMPLES: Values = {
  retryPolicy: { budget: { ratio: 0, minPerSecond: 0 } },
  circuitBreaker: { maxFailures: 0 },
  tracking: { enabled: true, shutdownTimeout: 0 },
  transit: { maxQueueSize: 0 },
  requestRetry: 0,
  cacher: {
    type: "",
    options: {
      ttl: 0,
      prefix: "",
      max: 0,
      maxParamsLength: 0,
      timeout: 0,
      url: "",
      redis: SERVER,
      checkKeys: true,
      pingInterval: 0,
      monitor: true,
    },
  },
  transporter: { type: "", options: { ...SERVER, user: "", pass: "", token: "", network: "" } },
  eventStore: {
    type: "",
    maxAge: 0,
    maxEvents: 0,
    duplicateWindow: 0,
    claimTimeout: 0,
    replicas: 0,
  },
  logger: { type: "", options: { level: "", formatter: "", colors: true } },
};

const PARTS = [
  "logger",
  "logLevel",
  "transporter",
  "serializer",
  "cacher",
  "validator",
  "eventStore",
];

function kindOf(value: unknown): Kind {
  if (Array.isArray(value)) return "list";
  if (isPlainObject(value)) return "object";
  const type = typeof value;
  return type === "boolean" || type === "number" || type === "string" ? type : "any";
}

/** A config may hold a cycle; no option lies deeper than this. */
const MAX_DEPTH = 8;

/** The type that the first telling one of `values` has, with the fields of them all. */
function typeOf(values: unknown[], depth: number): OptionType {
  const objects = depth < MAX_DEPTH ? values.filter(isPlainObject) : [];
  const keys = new Set(objects.flatMap(Object.keys));
  const fields = [...keys].map((key): [string, OptionType] => {
    const given = objects.filter((each) => Object.hasOwn(each, key)).map((each) => each[key]);
    const type = typeOf(given, depth + 1);
    return [key, depth === 0 && PARTS.includes(key) ? { ...type, kind: "part" } : type];
  });
  const kind = values.map(kindOf).find((each) => each !== "any") ?? "any";
  return { kind, fields: new Map(fields) };
}

/** The types of the broker's options, and of whatever else `config` holds. */
export function optionTypes(config: Values): OptionType {
  return typeOf([ServiceBroker.defaultOptions, EXAMPLES, { ...config }], 0);
}

function booleanIn(text: string): boolean | undefined {
  if (/^(true|1|yes|on)$/i.test(text)) return true;
  return /^(false|0|no|off)$/i.test(text) ? false : undefined;
}

/** The value of the variable `name` as its option's type. Throws if it is not of that type. */
export function convert(name: string, raw: string, { kind, fields }: OptionType): unknown {
  if (kind === "string") return raw;
  const text = raw.trim();
  const refuse = (expected: string, given = `, but is '${text}'`): never => {
    throw new RunnerError(`The environment variable ${name} must be ${expected}${given}.`);
  };
  if (kind === "boolean") return booleanIn(text) ?? refuse("true or false");
  if (kind === "number")
    return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : refuse("a number");
  if (kind === "any") {
    // An option of some library. Only what would be printed the same way again is converted.
    if (/^(true|false)$/i.test(text)) return booleanIn(text);
    return String(Number(text)) === text && Number.isFinite(Number(text)) ? Number(text) : raw;
  }
  if (/^[[{]/.test(text)) {
    try {
      return JSON.parse(text);
    } catch {
      // The text is not repeated: it may hold a password.
      refuse("valid JSON", "");
    }
  }
  if (kind === "list") return text.split(",").map((item) => item.trim());
  if (kind === "part") return /^null$/i.test(text) ? null : (booleanIn(text) ?? text);
  if (fields.has("enabled")) return booleanIn(text) ?? refuse("true, false or a JSON object");
  return fields.has("url") ? text : refuse("a JSON object", "");
}
