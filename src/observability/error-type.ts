/** What kind of failure `error` is: its `type`, or else the name of its class. */
export function errorType(error: unknown): string {
  const { type, name } = (error ?? {}) as { type?: unknown; name?: unknown };
  if (typeof type === "string" && type !== "") return type;
  return typeof name === "string" && name !== "" ? name : "Error";
}
