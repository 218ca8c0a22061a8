import { readFileSync } from "node:fs";
import { getHeapStatistics } from "node:v8";

/** Bytes of heap that a waiting call takes with its two connections, and room to spare. */
const HEAP_PER_CALL = 24 * 1024;

/** The most files that this process may open. Only Linux tells. */
function openFileLimit(): number {
  try {
    const limits = readFileSync("/proc/self/limits", "latin1");
    return Number(/^Max open files +(\d+)/m.exec(limits)?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/** The default limits: lower than usual where the heap or the open files would run out first. */
export function defaultLimits(): { pending: number; connections: number; buffered: number } {
  const heap = getHeapStatistics().heap_size_limit;
  const files = openFileLimit();
  // All services together may have twice `pending`, and each call has two connections.
  return {
    pending: Math.floor(Math.min(10_000, heap / HEAP_PER_CALL / 2, files / 5)),
    connections: Math.floor(Math.min(22_000, (1.1 * heap) / HEAP_PER_CALL, files / 2)),
    buffered: Math.floor(Math.min(2 ** 30, heap / 4)),
  };
}
