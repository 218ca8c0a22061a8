import type { LocalNode } from "../../src/core/transporter";
import { createTransporter } from "../../src/transporters";
import {
  cleanUpAfterEach,
  recordingLogger,
  type ServerOptions,
  startProxy,
  until,
} from "../support";
import type { TestServer } from "../support";

/** Takes a step to run after the current test. */
export const afterTest = cleanUpAfterEach();

/**
 * A transporter that is not connected yet, with a record of all that it reports. For one that needs
 * to know its node, the option has a field `node`.
 */
export function createNode(option: unknown) {
  const transporter = createTransporter(option)!;
  const logger = recordingLogger();
  const node = {
    transporter,
    lines: logger.lines,
    /** "disconnected" and "reconnected", in order. */
    changes: [] as string[],
    undelivered: [] as string[],
    unsettled: [] as string[],
    refused: [] as { topic: string; error: Error }[],
    reached: [] as string[],
    onReconnected: () => {},
    async connect() {
      await transporter.connect({
        logger,
        node: (option as { node?: LocalNode }).node,
        reached: (nodeID) => void node.reached.push(nodeID),
        disconnected: () => void node.changes.push("disconnected"),
        reconnected() {
          node.changes.push("reconnected");
          node.onReconnected();
        },
        undelivered: (receipt) => void node.undelivered.push(receipt),
        unsettled: (reason) => void node.unsettled.push(reason),
        refused: (topic, error) => void node.refused.push({ topic, error }),
      });
      return node;
    },
    /** Subscribes, and returns the list that the messages' texts are added to. */
    async listen(topic: string, queue?: string) {
      const heard: string[] = [];
      transporter.subscribe(topic, (data) => void heard.push(data.toString()), queue);
      await transporter.flush();
      return heard;
    },
    async send(topic: string, ...texts: string[]) {
      for (const text of texts) transporter.publish(topic, text);
      await transporter.flush();
    },
  };
  afterTest(() => transporter.disconnect());
  return node;
}

export type Node = ReturnType<typeof createNode>;

/** A connected node. */
export const join = (option: unknown) => createNode(option).connect();

/** Checks that the node hears itself. */
export async function expectWorking(node: Node) {
  const heard = await node.listen("check");
  await node.send("check", "1");
  expect(heard).toEqual(["1"]);
}

/** Resolves with the node's first log line that matches. */
export const logged = (node: Node, pattern: RegExp) =>
  until(() => node.lines.find((line) => pattern.test(line)));

/** Resolves once each node has lost its connection and has one again. */
export const returned = (...nodes: Node[]) =>
  until(() => nodes.every(({ changes }) => changes.at(-1) === "reconnected"));

/** Stops a group of servers after the current test. */
export async function serveGroup<T extends { stop(): Promise<void> }>(starting: Promise<T>) {
  const group = await starting;
  afterTest(() => group.stop());
  return group;
}

/** Starts a server for the current test. */
export async function serve(
  start: (options?: ServerOptions) => Promise<TestServer>,
  options?: ServerOptions,
) {
  const server = await start(options);
  afterTest(() => server.kill());
  return server;
}

/** A proxy for the current test, and the URL that leads through it. */
export async function proxyFor(server: Pick<TestServer, "port" | "url">) {
  const proxy = await startProxy(server.port);
  afterTest(() => proxy.stop());
  return { proxy, url: server.url.replace(/\d+$/, String(proxy.port)) };
}
