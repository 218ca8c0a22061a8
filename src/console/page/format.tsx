import { status } from "./server";

const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3, notation: "compact" });

/** A number in a few characters, as in 1.23K. */
export const short = (value: number): string => digits.format(value);

/** Something a second. */
export const perSecond = (value: number): string =>
  `${short(Number(value.toFixed(value < 1 ? 2 : 1)))}/s`;

/** A share from 0 to 1. One that is above 0 never reads as 0. */
export function percent(share: number): string {
  return share > 0 && share < 0.001 ? "<0.1%" : `${Number((share * 100).toFixed(1))}%`;
}

/** Milliseconds, in the unit that suits them. */
export function duration(ms: number): string {
  if (ms === 0) return "0";
  if (ms < 1) return `${short(Math.round(ms * 1000))} µs`;
  return ms < 1000 ? `${short(ms)} ms` : `${short(ms / 1000)} s`;
}

/** The time of day, with the date if that is not today. */
export function clock(time: number): string {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? "" : date.toLocaleDateString();
  return `${day} ${date.toLocaleTimeString([], { hourCycle: "h23" })}`.trim();
}

/** How far off a time is by the console's clock, as in "in 5 min". */
export function relative(time: number): string {
  const seconds = Math.round((time - (status()?.now ?? Date.now())) / 1000);
  const size = Math.abs(seconds);
  const [unit, name] =
    size < 120
      ? [1, "s"]
      : size < 7200
        ? [60, "min"]
        : size < 172_800
          ? [3600, "h"]
          : [86_400, "d"];
  const text = `${Math.round(size / unit)} ${name}`;
  return seconds > 0 ? `in ${text}` : `${text} ago`;
}

/** A count with its noun. */
export const count = (n: number, noun: string): string =>
  `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

/** A policy's value on one line, as in "ttl 60, keys id name". */
export function inWords(value: unknown): string {
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) return value.map(inWords).join(" ");
  const { enabled, ...fields } = value as Record<string, unknown>;
  const words = Object.entries(fields).map(([key, inner]) => `${key} ${inWords(inner)}`);
  return enabled === false ? "off" : words.join(", ") || "on";
}

/** A value as indented JSON. */
export const pretty = (value: unknown): string => JSON.stringify(value, null, 2) ?? "undefined";
