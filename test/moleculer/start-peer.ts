import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { Middlewares } from "isomerjs/moleculer";
import { cleanUpAfterEach } from "../support";

/** The middlewares that a peer has with `isSealed`. */
export const sealed = () => [
  Middlewares.Transmit.Encryption("k".repeat(32), "aes-256-cbc", "v".repeat(16)),
  Middlewares.Transmit.Compression(),
];

/** Returns what starts `broker` beside a node of real Moleculer, which has the service `peer`. */
export function usePeers() {
  const afterTest = cleanUpAfterEach();
  return async (broker, options: object, execArgv: string[] = []) => {
    const settings = { version: "moleculer", namespace: broker.namespace, ...options };
    const child = fork(join(__dirname, "peer.cjs"), [JSON.stringify(settings)], { execArgv });
    const ended = once(child, "exit");
    afterTest(() => (child.kill("SIGKILL"), ended));
    const isReady = Promise.race([
      once(child, "message").then(() => true),
      ended.then(() => false),
    ]);
    await broker.start();
    if (!(await isReady)) throw new Error("The peer has ended. Turn its logger on to see why.");
    await broker.waitForServices("peer");
    return child;
  };
}
