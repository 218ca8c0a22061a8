import { cpus } from "node:os";
import { type NodeHealth, nodeHealth } from "../../broker/health";
import type { Broker } from "../common/forward";

/** What `$node.health` returns. */
export type NodeHealthStatus = NodeHealth & { process: { argv: string[] } };

/** Milliseconds over which the CPU's use is measured. */
const CPU_SAMPLE = 100;

/** The state of this process and its machine. */
export function healthStatus(): NodeHealthStatus {
  const health = nodeHealth();
  return { ...health, process: { ...health.process, argv: process.argv } };
}

/** The percentage of each core that is in use, and their average. */
export async function cpuUsage(): Promise<{ avg: number; usages: number[] }> {
  const read = (): [number, number][] =>
    cpus().map(({ times }) => [times.idle, Object.values(times).reduce((a, b) => a + b)]);
  const before = read();
  await new Promise((resolve) => setTimeout(resolve, CPU_SAMPLE));
  const usages = read().map(([idle, total], core) => {
    const [idleBefore, totalBefore] = before[core] ?? [idle, total];
    return total > totalBefore ? 100 - (100 * (idle - idleBefore)) / (total - totalBefore) : 0;
  });
  return { avg: usages.reduce((a, b) => a + b, 0) / (usages.length || 1), usages };
}

/** The round trip to one node, or to several or all by ID. Null after `timeout` milliseconds. */
export async function ping(
  broker: Broker,
  target: string | string[] | null | undefined,
  timeout: number,
): Promise<unknown> {
  const { transit, engine } = broker;
  if (!transit?.connected) return target ? null : [];
  if (typeof target === "string") return transit.ping(target, timeout);
  const ids = target ?? engine.link!.peerIDs();
  const pongs = await Promise.all(ids.map((id) => transit.ping(id, timeout)));
  return Object.fromEntries(ids.map((id, at) => [id, pongs[at]]));
}
