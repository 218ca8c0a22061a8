import { freePort } from "../../support";

/** Arguments for `node` that keep Moleculer's TCP transporter on loopback. */
export const LOOPBACK_ONLY = ["-r", require.resolve("../../support/loopback-only.cjs")];

/** The option `transporter` for a node of either framework that stays on loopback. */
export const tcp = (options: object = {}) => ({
  type: "TCP",
  options: { udpDiscovery: false, host: "127.0.0.1", gossipPeriod: 0.5, ...options },
});

/** An entry of `urls` with a free port. */
export async function seat(nodeID: string) {
  const port = await freePort();
  return { port, url: `127.0.0.1:${port}/${nodeID}` };
}
