import type { ClientSignature } from "../../core/client-signature";
import type { Mistakes } from "../../core/mistakes";
import { isPlainObject, isRecord, pathReader } from "../../core/records";

const FIX = "Make the params one object, and the method's first parameter.";

/** Another node may advertise anything under this name. */
function isSignature(value: unknown): value is ClientSignature {
  const { first, keys } = (value ?? {}) as Partial<ClientSignature>;
  return (
    typeof first === "string" && Array.isArray(keys) && keys.every((key) => typeof key === "string")
  );
}

/**
 * The params for a call through a typed client, which took their type from the method's first
 * parameter although that is a key, a header or meta. A bare value is put under its key; what
 * cannot be put right is reported. `place` names the class and the method.
 */
export function paramsFor(
  signature: unknown,
  given: unknown,
  place: string,
  mistakes: Mistakes,
): unknown {
  if (given === undefined || given === null || !isSignature(signature)) return given;
  const { first, isPrimitive, keys } = signature;
  if (isRecord(given) && isPrimitive) return given;
  const takesWhole = keys.includes("");
  const isRead = (key: string): boolean => key !== "" && pathReader(key)(given) !== undefined;
  const isEmpty = isPlainObject(given) && Object.keys(given).length === 0;
  if (isEmpty || keys.some(isRead)) return given;
  if (first !== "params") {
    mistakes.report(
      `${place}: a typed client takes the type of its params from the first parameter, which here comes from ${first}. What the client is given is sent as params, and does not reach that parameter. ${FIX}`,
    );
    return given;
  }
  const [key = ""] = keys;
  if (!isRecord(given) && !takesWhole) return { [key]: given };
  // Without its key, the object may still be meant for the parameter that takes the whole.
  if (!takesWhole || !isRecord(given)) {
    mistakes.report(
      `${place}: a typed client was given params with no '${key}', which the first parameter reads with @Params("${key}"). ${FIX}`,
    );
  }
  return given;
}
