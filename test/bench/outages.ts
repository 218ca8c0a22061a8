// The section `outages`: what becomes of calls while a server restarts or fails over.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startNatsCluster } from "../support/nats-cluster";
import { startSentinelGroup } from "../support/redis-groups";
import { startNats, startRedis, type TestServer } from "../support/servers";
import { ask, kill, launch } from "./harness";

/** Running servers, and what will happen to them. */
interface Stage {
  /** How the caller (0) and each worker reach them. */
  access(node: number): { nats: string[] } | { redis: object };
  disturb(): Promise<void>;
  stop(): Promise<void>;
}

export interface Outage {
  id: string;
  title: string;
  start(): Promise<Stage>;
}

function restarting(server: TestServer, access: Stage["access"]): Stage {
  return {
    access,
    async disturb() {
      await server.kill();
      await sleep(1500);
      await server.restart();
    },
    stop: () => server.kill(),
  };
}

export const OUTAGES: Outage[] = [
  {
    id: "restart-nats",
    title: "NATS is killed, and is back after 1.5 s",
    async start() {
      const server = await startNats();
      return restarting(server, () => ({ nats: [server.url] }));
    },
  },
  {
    id: "restart-redis",
    title: "Redis is killed, and is back after 1.5 s",
    async start() {
      const server = await startRedis();
      return restarting(server, () => ({ redis: { host: "127.0.0.1", port: server.port } }));
    },
  },
  {
    id: "rolling-nats",
    title: "Three NATS servers restart in turn, in lame duck mode",
    async start() {
      const { servers, whole, stop } = await startNatsCluster();
      return {
        access: (node) => ({ nats: [servers[node]!.url] }),
        async disturb() {
          for (const server of servers) {
            await server.lameDuck();
            await server.restart();
            await whole();
            await sleep(1000);
          }
        },
        stop,
      };
    },
  },
  {
    id: "sentinel",
    title: "Redis's primary is killed, and three sentinels replace it",
    async start() {
      const { options, primary, stop } = await startSentinelGroup();
      return { access: () => ({ redis: options }), disturb: () => primary.kill(), stop };
    },
  },
];

const FRAMEWORKS = ["Isomer", "Moleculer", "Nest"];

export const OUTAGE_HEADINGS = ["Outage", "Framework", "Calls", "Failed", "Hung", "Run twice"];

/** Milliseconds of load before the outage, and after it. */
const BEFORE = 1000;
const AFTER = 6000;

/** Runs all frameworks at once, on the same servers, so that they meet the very same outage. */
export async function runOutage({ title, start }: Outage): Promise<string[][]> {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-outage-"));
  const stage = await start();
  const children: Awaited<ReturnType<typeof launch>>[] = [];
  try {
    const everywhere = async (task: string, nodeID: string, node: number) => {
      const own = FRAMEWORKS.map(async (framework) => {
        const args = { framework, nodeID, journal: path.join(folder, framework) };
        const child = await launch({ module: "outages", task, args }, stage.access(node));
        children.push(child);
        return child;
      });
      return Promise.all(own);
    };
    await everywhere("serve", "a", 1);
    await everywhere("serve", "b", 2);
    const callers = await everywhere("call", "caller", 0);
    await sleep(BEFORE);
    await stage.disturb();
    await sleep(AFTER);
    const counts = await Promise.all(callers.map(ask));
    return counts.map((own, at) => [
      at === 0 ? title : "",
      FRAMEWORKS[at]!,
      ...own.map((count) => count.toLocaleString("en")),
    ]);
  } finally {
    await Promise.all(children.map(kill));
    await stage.stop();
    fs.rmSync(folder, { recursive: true });
  }
}
