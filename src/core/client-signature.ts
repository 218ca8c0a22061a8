import type { ParameterBinding } from "./schema";

/**
 * A typed client takes its params type from a method's first parameter. Where that parameter is
 * something else, this says what. It is advertised, for clients that know only the service's name.
 */
export interface ClientSignature {
  /** Where the first parameter gets its value. */
  first: "params" | "headers" | "meta";
  /** Whether its type is a primitive, beside which a client accepts any object. */
  isPrimitive: boolean;
  /** The keys of the method's `@Params` parameters, in order; `""` is the whole object. */
  keys: string[];
}

const PRIMITIVES = new Set<unknown>([String, Number, Boolean, BigInt]);

/** The signature of a method with these `bindings`; undefined if a client's type is right. */
export function signatureOf(parameters: unknown): ClientSignature | undefined {
  if (!Array.isArray(parameters)) return undefined;
  const bindings = parameters as ParameterBinding[];
  // After a context, the type comes from the next parameter, if that is an object.
  const isLate = bindings[0]?.source === "context";
  const first = bindings[isLate ? 1 : 0];
  if (first === undefined || first.source === "context") return undefined;
  const isPrimitive = PRIMITIVES.has(first.type);
  if (first.source === "params" && first.key === undefined) return undefined;
  if (isLate && (isPrimitive || first.source !== "params")) return undefined;
  const keys = bindings.filter(({ source }) => source === "params").map(({ key = "" }) => key);
  return { first: first.source, isPrimitive, keys };
}
