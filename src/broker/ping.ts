import { MoleculerClientError } from "../core/errors";
import { isName, NAME_RULE, show } from "../core/names";
import type { Cluster } from "../cluster/cluster";
import type { Pong } from "../cluster/pings";

/** Pings one node, a list of them, or all peers. `timeout` is in milliseconds. */
export async function ping(
  cluster: Cluster | undefined,
  target: string | readonly string[] | null | undefined,
  timeout: number,
): Promise<Pong | null | Record<string, Pong | null>> {
  const one = async (nodeID: string): Promise<Pong | null> => {
    if (isName(nodeID)) return (await cluster?.ping(nodeID, timeout)) ?? null;
    const message = `${show(nodeID)} is not a valid node ID: ${NAME_RULE}.`;
    throw new MoleculerClientError(message, 400, "INVALID_PARAMETERS");
  };
  if (typeof target === "string") return one(target);
  const nodeIDs = target ?? cluster?.peerIDs() ?? [];
  return Object.fromEntries(
    await Promise.all(nodeIDs.map(async (id) => [id, await one(id)] as const)),
  );
}
