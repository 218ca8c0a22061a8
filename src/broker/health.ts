import * as os from "node:os";
import { CLIENT, ipAddresses } from "../core/node-facts";

/** What `$node.health` returns. Memory is in bytes, uptime in seconds. */
export interface NodeHealth {
  /** `utilization` is the one-minute load for each core, as a percentage of at most 100. */
  cpu: { load1: number; load5: number; load15: number; cores: number; utilization: number };
  /** `percent` is the share that is free. */
  mem: { free: number; total: number; percent: number };
  os: {
    uptime: number;
    type: string;
    release: string;
    hostname: string;
    arch: string;
    platform: string;
    user: Partial<os.UserInfo<string>>;
  };
  process: { pid: number; memory: NodeJS.MemoryUsage; uptime: number };
  client: { type: string; version: string; langVersion: string };
  net: { ip: string[] };
  time: { now: number; iso: string; utc: string };
}

function currentUser(): NodeHealth["os"]["user"] {
  try {
    return { ...os.userInfo() };
  } catch {
    // A container may run under a user ID that has no entry in the password file.
    return {};
  }
}

/** The state of this process and its machine. */
export function nodeHealth(): NodeHealth {
  const [load1 = 0, load5 = 0, load15 = 0] = os.loadavg();
  const cores = os.cpus().length || os.availableParallelism();
  const utilization = Math.min(Math.floor((load1 * 100) / cores), 100);
  const [free, total] = [os.freemem(), os.totalmem()];
  const now = new Date();
  return {
    cpu: { load1, load5, load15, cores, utilization },
    mem: { free, total, percent: (free * 100) / total },
    os: {
      uptime: os.uptime(),
      type: os.type(),
      release: os.release(),
      hostname: os.hostname(),
      arch: os.arch(),
      platform: os.platform(),
      user: currentUser(),
    },
    process: { pid: process.pid, memory: process.memoryUsage(), uptime: process.uptime() },
    client: { ...CLIENT },
    net: { ip: ipAddresses() },
    time: { now: now.getTime(), iso: now.toISOString(), utc: now.toUTCString() },
  };
}
