import { Errors, messageOf, MoleculerError } from "../core/errors";
import { isPlainObject, isRecord, type Values } from "../core/records";
import type { WireError } from "./packets";

const BUILT_IN = { TypeError, RangeError, SyntaxError, ReferenceError, URIError, AggregateError };
const CLASSES = new Map<unknown, { prototype: object }>(Object.entries({ ...BUILT_IN, ...Errors }));
const NAMES = new Map([...CLASSES].map(([name, { prototype }]) => [prototype, name]));

/** Levels of causes, and of objects in each, that travel. */
const MAX_DEPTH = 8;

/** Entries of an `AggregateError` that travel. */
const MAX_ERRORS = 20;

/** Characters that the reasons and fields of one error may take in all, and one string of them. */
const MAX_SIZE = 64 * 1024;
const MAX_TEXT = 4096;

/** What a value counts for, besides its text. */
const VALUE_SIZE = 16;

/** The fields that have a place of their own on the wire. */
const STANDARD = new Set([
  ...["name", "message", "code", "type", "data", "retryable", "nodeID", "stack"],
  ...["cause", "errors"],
]);

/** What Isomer adds to Moleculer's fields. A node that does not know it ignores it. */
interface FullWireError extends WireError {
  /** The nearest class that the receiver knows, if the name does not say it. */
  base?: unknown;
  /** The error's further fields. */
  fields?: unknown;
  /** A reason is an error of this shape, or `{ value }` for anything else. */
  cause?: unknown;
  errors?: unknown;
}

/** Thrown by a handler that has put its error into the form for the wire itself. */
export class ReadyError extends Error {
  constructor(readonly wire: WireError) {
    super(messageOf(wire));
  }
}

const received = new WeakMap<Error, unknown>();

/** An error from another node as it came, with whatever fields that node gave it. */
export function wireFormOf(error: Error): unknown {
  return received.get(error);
}

const isOfType = (value: unknown, type: string): boolean =>
  Object.prototype.toString.call(value) === `[object ${type}]`;

const isError = (value: unknown): value is Error =>
  value instanceof Error || isOfType(value, "Error");

function baseOf(error: object): unknown {
  const prototype = Object.getPrototypeOf(error) as object | null;
  return prototype === null ? undefined : (NAMES.get(prototype) ?? baseOf(prototype));
}

/** Writes what explains an error as bounded, plain data, which cannot keep the error from being sent. */
class Details {
  private left = MAX_SIZE;
  private readonly ancestors = new Set<unknown>();

  addTo(wire: FullWireError, error: object, depth: number): FullWireError {
    const base = baseOf(error);
    if (base !== undefined && base !== wire.name) wire.base = base;
    // An object in an error's field, such as an HTTP client's request, may hold credentials.
    const isPlain = isPlainObject(error);
    const own = Object.entries(error).filter(
      ([key, value]) => !STANDARD.has(key) && (isPlain || Object(value) !== value),
    );
    if (own.length > 0) wire.fields = this.copy(Object.fromEntries(own), 0);
    if (depth >= MAX_DEPTH) return wire;
    const { cause, errors } = error as Values;
    this.ancestors.add(error);
    if (cause !== undefined) wire.cause = this.reason(cause, depth + 1);
    if (Array.isArray(errors)) {
      const reasons = errors.slice(0, MAX_ERRORS).map((each) => this.reason(each, depth + 1));
      wire.errors = reasons.filter((reason) => reason !== undefined);
    }
    this.ancestors.delete(error);
    return wire;
  }

  copy(value: unknown, depth: number): unknown {
    if ((this.left -= VALUE_SIZE) < 0) return undefined;
    if (typeof value === "string" || typeof value === "bigint") return this.text(String(value));
    if (typeof value === "number" || typeof value === "boolean" || value === null) return value;
    if (typeof value !== "object" || depth >= MAX_DEPTH) return undefined;
    if (isError(value)) return this.text(`${value.name}: ${value.message}`);
    const { toJSON } = value as Values;
    if (isOfType(value, "Date")) return (toJSON as () => unknown).call(value);
    if (!Array.isArray(value) && !isPlainObject(value)) return undefined;
    if (typeof toJSON === "function") return this.copy(toJSON.call(value), depth + 1);
    const entries: [string, unknown][] = [];
    for (const key of Object.keys(value)) {
      if (this.left < 0) break;
      entries.push([this.text(key), this.copy((value as Values)[key], depth + 1)]);
    }
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  }

  private text(text: string): string {
    this.left -= Math.min(text.length, MAX_TEXT);
    return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text;
  }

  private reason(reason: unknown, depth: number): unknown {
    if (this.left < 0 || this.ancestors.has(reason)) return undefined;
    if (!isError(reason)) return { value: this.copy(reason, 0) };
    const { name, message, code, type, retryable, nodeID, stack, data } = reason as WireError;
    const wire = this.copy({ name, message, code, type, retryable, nodeID, stack, data }, 0);
    return wire && this.addTo(wire, reason, depth);
  }
}

/** What another node needs to rebuild an error. `nodeID` is this node. */
export function toWireError(thrown: unknown, nodeID: string): WireError {
  if (thrown instanceof ReadyError) return thrown.wire;
  const error = (typeof thrown === "object" && thrown !== null ? thrown : {}) as WireError;
  let wire: FullWireError;
  try {
    wire = {
      name: error.name ?? "Error",
      message: messageOf(thrown),
      nodeID: error.nodeID ?? nodeID,
      code: error.code,
      type: error.type,
      retryable: error.retryable,
      stack: error.stack,
      data: error.data,
    };
  } catch {
    return { name: "Error", message: "An error was thrown whose fields cannot be read.", nodeID };
  }
  try {
    new Details().addTo(wire, error, 0);
    // Moleculer reads no `fields`, and a thrown object may have nothing else.
    if (isPlainObject(error)) wire.data ??= wire.fields;
  } catch {
    // A getter threw. The error travels with the details that could be read.
  }
  return wire;
}

function hide(error: Error, key: string, value: unknown): void {
  Object.defineProperty(error, key, { value, writable: true, configurable: true });
}

function reasonFrom(wire: unknown, sender: string, depth: number): unknown {
  if (!isRecord(wire)) return wire;
  return "message" in wire ? fromWireError(wire, sender, depth) : wire.value;
}

/** Rebuilds an error from `sender`. A class that is not known here keeps its name and its fields. */
export function fromWireError(wire: unknown, sender: string, depth = 0): Error {
  const { name, message, code, type, data, retryable, nodeID, stack, base, fields, cause, errors } =
    (wire ?? {}) as FullWireError;
  const known =
    CLASSES.get(base) ??
    CLASSES.get(name) ??
    (typeof retryable === "boolean" ? MoleculerError : undefined);
  const error = new Error(
    typeof message === "string" ? message : `Node '${sender}' reported a failure.`,
  );
  if (known !== undefined) Object.setPrototypeOf(error, known.prototype);
  if (typeof name === "string") error.name = name;
  if (typeof stack === "string") error.stack = stack;
  for (const [key, value] of isRecord(fields) ? Object.entries(fields) : []) {
    if (!(key in error) && !STANDARD.has(key)) (error as unknown as Values)[key] = value;
  }
  if (depth < MAX_DEPTH) {
    const rebuild = (reason: unknown): unknown => reasonFrom(reason, sender, depth + 1);
    if (cause !== undefined) hide(error, "cause", rebuild(cause));
    if (Array.isArray(errors)) hide(error, "errors", errors.slice(0, MAX_ERRORS).map(rebuild));
  }
  if (depth === 0) received.set(error, wire);
  // Moleculer and older nodes send the name alone.
  if (known === AggregateError && !("errors" in error)) hide(error, "errors", []);
  return Object.assign(error, {
    code: code ?? undefined,
    type: type ?? undefined,
    data,
    retryable: typeof retryable === "boolean" ? retryable : undefined,
    nodeID: typeof nodeID === "string" ? nodeID : sender,
  });
}
