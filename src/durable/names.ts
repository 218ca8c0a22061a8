// Stores keep their data under these names, so they are part of the stored format.
import { createHash } from "node:crypto";
import type { Subscription } from "./store";

/** Any text as 32 hexadecimal digits, which are safe in a subject, a header and a key. */
export function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 32);
}

/** The namespace as one safe word: itself where it can be, and `_` if it is empty. */
export function namespaceToken(namespace: string): string {
  if (namespace === "") return "_";
  return /^[a-z\d][\w-]{0,63}$/i.test(namespace) ? namespace : `_${digest(namespace)}`;
}

/** The subscription of a group to a pattern. Its ID begins with both, for those who read a server's lists. */
export function subscriptionOf(group: string, pattern: string): Subscription {
  const label = `${group}-${pattern}`.replace(/[^\w-]/g, "_").slice(0, 48);
  return { id: `${label}-${digest(`${group} ${pattern}`).slice(0, 12)}`, group, pattern };
}
