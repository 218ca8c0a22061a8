import { randomUUID } from "node:crypto";

const SUFFIXES = Array.from({ length: 4096 }, (_, n) => n.toString(16).padStart(3, "0"));

let prefix = "";
let used = SUFFIXES.length;

/** A unique ID in the shape of a UUID. It is predictable from its neighbours, so it is no secret. */
export function nextID(): string {
  if (used === SUFFIXES.length) {
    prefix = randomUUID().slice(0, -3);
    used = 0;
  }
  return prefix + SUFFIXES[used++]!;
}
