import { toHexID } from "../../../observability/trace-headers";

/**
 * An ID as hexadecimal digits. For a UUID they are its first ones, as on a Moleculer node. Any
 * other text, such as a request ID of the user's, is hashed: a collector would refuse its batch.
 */
export function hexID(id: string, digits: 16 | 32 = 16): string {
  const head = String(id).replaceAll("-", "").slice(0, digits).toLowerCase();
  return /^[\da-f]+$/.test(head) ? head.padStart(digits, "0") : toHexID(String(id), digits);
}
