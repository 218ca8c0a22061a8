import { Errors, messageOf, MoleculerError } from "../core/errors";
import type { WireError } from "./packets";

const CLASSES = new Map<unknown, { prototype: object }>(Object.entries(Errors));

/** What another node needs to rebuild an error. `nodeID` is this node. */
export function toWireError(thrown: unknown, nodeID: string): WireError {
  const error = (typeof thrown === "object" && thrown !== null ? thrown : {}) as WireError;
  try {
    return {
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
}

/** Rebuilds an error from `sender`. A class that is not known here keeps its name and its fields. */
export function fromWireError(wire: unknown, sender: string): Error {
  const { name, message, code, type, data, retryable, nodeID, stack } = (wire ?? {}) as WireError;
  const known = CLASSES.get(name) ?? (typeof retryable === "boolean" ? MoleculerError : undefined);
  const error = new Error(
    typeof message === "string" ? message : `Node '${sender}' reported a failure.`,
  );
  if (known !== undefined) Object.setPrototypeOf(error, known.prototype);
  if (typeof name === "string") error.name = name;
  if (typeof stack === "string") error.stack = stack;
  return Object.assign(error, {
    code: code ?? undefined,
    type: type ?? undefined,
    data,
    retryable: typeof retryable === "boolean" ? retryable : undefined,
    nodeID: typeof nodeID === "string" ? nodeID : sender,
  });
}
