import type { Redis } from "ioredis";
import { type Endpoint, isReplyError } from "./redis-socket";

/** What a server says of its place among others. */
export interface Role {
  /** `unknown` if it does not say, and `cluster` for any node of a Redis Cluster. */
  readonly kind: "primary" | "replica" | "cluster" | "sentinel" | "unknown";
  /** Differs between servers, and after a restart. */
  readonly runID: string | undefined;
  /** A replica's primary. */
  readonly primary: Endpoint | undefined;
  /** The IDs of its replication history. A replica shares one with its primary. */
  readonly history: readonly string[];
  /** True also if it does not say. */
  readonly hasReplicas: boolean;
  /** Whether it is handing over to a replica, after the command `FAILOVER`. */
  readonly isFailingOver: boolean;
}

type Fields = ReadonlyMap<string, string>;

/** The fields of a reply that lists names and values in turn. */
export function fieldsOf(reply: unknown): Fields {
  const fields = new Map<string, string>();
  const list: unknown[] = Array.isArray(reply) ? reply : [];
  for (let at = 0; at < list.length; at += 2) fields.set(String(list[at]), String(list[at + 1]));
  return fields;
}

/** The reply, or nothing if the server refuses the command. */
export async function ifAllowed<T>(reply: Promise<T>): Promise<T | undefined> {
  try {
    return await reply;
  } catch (error) {
    if (isReplyError(error)) return undefined;
    throw error;
  }
}

const withoutInfo = new WeakSet<Redis>();

async function askFields(client: Redis, ...section: [] | ["replication"]): Promise<Fields> {
  // Each denial is an entry in the server's log, so a connection asks in vain only once.
  const info = withoutInfo.has(client)
    ? undefined
    : await ifAllowed(client.call("INFO", ...section));
  if (typeof info === "string")
    return new Map([...info.matchAll(/^(\w+):(.*)$/gm)].map(([, key, value]) => [key!, value!]));
  if (section.length === 0) withoutInfo.add(client);
  // An account may lack INFO, which counts as dangerous. HELLO says less, and is open to all.
  return fieldsOf(await ifAllowed(client.call("HELLO", "2")));
}

function kindOf(fields: Fields): Role["kind"] {
  const mode = fields.get("redis_mode") ?? fields.get("server_mode") ?? fields.get("mode");
  if (mode === "cluster" || fields.get("cluster_enabled") === "1") return "cluster";
  if (mode === "sentinel") return "sentinel";
  const role = fields.get("role");
  if (role === "master") return "primary";
  return role === "slave" || role === "replica" ? "replica" : "unknown";
}

/** Asks the server for its role. With `before`, it asks only for what can have changed since. */
export async function askRole(client: Redis, before?: Role): Promise<Role> {
  const fields = await (before ? askFields(client, "replication") : askFields(client));
  const host = fields.get("master_host");
  return {
    kind: kindOf(fields),
    runID: fields.get("run_id") ?? before?.runID,
    primary: host ? { host, port: Number(fields.get("master_port")) } : undefined,
    history: [fields.get("master_replid"), fields.get("master_replid2")].filter(
      (id): id is string => id !== undefined && /[^0]/.test(id),
    ),
    hasReplicas: fields.get("connected_slaves") !== "0",
    isFailingOver: (fields.get("master_failover_state") ?? "no-failover") !== "no-failover",
  };
}
