import { randomUUID } from "node:crypto";

// The counter comes first, because Moleculer's exporters name a span by the first half of its ID.
const HEADS = Array.from({ length: 4096 }, (_, n) => n.toString(16).padStart(3, "0"));

let tail = "";
let used = HEADS.length;

/** A unique ID in the shape of a UUID. It is predictable from its neighbours, so it is no secret. */
export function nextID(): string {
  if (used === HEADS.length) {
    tail = randomUUID().slice(3);
    used = 0;
  }
  return HEADS[used++]! + tail;
}
