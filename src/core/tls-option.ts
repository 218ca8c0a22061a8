import { BrokerOptionsError } from "./errors";
import { isRecord, type Values } from "./records";

const YES = /^(true|1|yes|on)$/i;
const NO = /^(false|0|no|off)$/i;

/** Fields of the TLS options that are switches. */
const SWITCHES = ["rejectUnauthorized", "handshakeFirst"];

/**
 * Reads a switch that may come as text, from a URL or the environment. Gives nothing if it is unset
 * or empty. An error never repeats the value, which may be a key in the wrong place.
 */
export function readSwitch(name: string, value: unknown): boolean | undefined {
  if (value === undefined || value === null || value === "") return undefined;
  if (typeof value === "boolean") return value;
  const text = typeof value === "string" || typeof value === "number" ? String(value).trim() : "";
  if (YES.test(text)) return true;
  if (NO.test(text)) return false;
  throw new BrokerOptionsError(`The connection option '${name}' must be true or false.`);
}

/** Reads an option that asks for TLS (its settings), refuses it (false) or is unset. */
export function readTlsOption(name: string, value: unknown): Values | false | undefined {
  if (!isRecord(value)) return readSwitch(name, value) && {};
  const settings = { ...value };
  for (const key of SWITCHES) {
    const flag = readSwitch(`${name}.${key}`, settings[key]);
    if (flag === undefined) delete settings[key];
    else settings[key] = flag;
  }
  return settings;
}

/** What the options of one connection say about TLS. */
export interface TlsChoice {
  readonly tls: Values | false | undefined;
  /** A warning for the log, if they contradict each other. */
  readonly conflict?: string;
}

/** Joins the options, by name, that can speak of TLS. One that asks for it beats one that refuses. */
export function chooseTls(options: Values): TlsChoice {
  let tls: Values | undefined;
  let asking: string | undefined;
  let refusing: string | undefined;
  for (const [name, value] of Object.entries(options)) {
    const settings = readTlsOption(name, value);
    if (settings === false) refusing ??= name;
    if (!settings) continue;
    asking ??= name;
    tls = { ...settings, ...tls };
  }
  if (refusing === undefined) return { tls };
  if (asking === undefined) return { tls: false };
  return {
    tls,
    conflict: `'${asking}' asks for TLS and '${refusing}' refuses it, so TLS is used. Remove one of them.`,
  };
}
