import { getHeapStatistics } from "node:v8";

const MB = 1024 * 1024;

/** What waits is held on the heap, so a process with a small heap gets smaller limits. */
const heap = getHeapStatistics().heap_size_limit;

/** Bytes that may wait for one peer, unsent or unacknowledged. Events may take half of them. */
export const MAX_PEER_BACKLOG = Math.min(256 * MB, heap / 4);

/** Bytes that may wait for all peers together. */
export const MAX_TOTAL_BACKLOG = MAX_PEER_BACKLOG * 1.5;

/** Bytes of events that are being handled, past which Isomer senders are asked to wait. */
export const BUSY_EVENT_BYTES = Math.min(64 * MB, heap / 16);

/** Bytes of requests, and of events from senders that cannot wait, past which more are turned away. */
export const MAX_RUNNING_BYTES = heap / 4;

/** Bytes of JSON that the different services of all other nodes may take. */
export const MAX_DESCRIBED_BYTES = Math.min(256 * MB, heap / 8);

/** A running request or event counts for at least this many bytes: its context takes them. */
export const MIN_RUNNING_COST = 512;

/**
 * Bytes that may be on their way to one peer, in a cluster of this many nodes. Together they stay
 * well under the 32 MB that Redis, and the 64 MB that NATS, holds for a listener before it drops it.
 */
export function windowFor(nodes: number): number {
  return Math.max(MB / 4, Math.min(2 * MB, (16 * MB) / nodes));
}

/** A number of bytes, for a message. */
export function inMB(bytes: number): string {
  return `${Math.round(bytes / MB)} MB`;
}
