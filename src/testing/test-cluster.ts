import { setTimeout as sleep } from "node:timers/promises";
import { type BrokerOptions, MoleculerError, Transporters } from "../index";
import { Recorder } from "./recorder";
import { prepareBroker, type TestBroker, type TestBrokerOptions } from "./test-broker";

/** The options that a cluster sets for each of its nodes. */
type Reserved = "nodeID" | "transporter";

/** A node that is cut off is soon missed, and its calls fail at once as in a crash. */
const IMPATIENT = { heartbeatInterval: 0.1, heartbeatTimeout: 1, reconnectGrace: 0 };

/** Milliseconds, beyond the heartbeat timeout, that nodes get to agree on who is there. */
const AGREEMENT_TIME = 10_000;

/** Several brokers in one process that exchange real packets over a network of their own. */
export interface TestCluster<ID extends string = string> {
  /** The brokers, by node ID. */
  readonly nodes: Readonly<Record<ID, TestBroker>>;
  /** Resolves once no handler runs on any node, and no call or event is on its way. */
  idle(): Promise<void>;
  /**
   * Breaks a node's connection at once and without a goodbye, as a crash would. Resolves when the
   * others have noticed, which takes their `heartbeatTimeout`: 1 s unless you set it.
   */
  cut(nodeID: ID): Promise<void>;
  /** Reconnects a node that was cut off. Resolves once it and the others see each other. */
  restore(nodeID: ID): Promise<void>;
  /** Stops one node gracefully. Resolves once the others know. */
  stopNode(nodeID: ID): Promise<void>;
  /** Stops every node. */
  stop(): Promise<void>;
}

interface Member {
  readonly broker: TestBroker;
  readonly transporter: InstanceType<typeof Transporters.Memory>;
  readonly recorder: Recorder;
}

class Cluster implements TestCluster {
  readonly nodes: Record<string, TestBroker>;

  constructor(private readonly members: readonly Member[]) {
    this.nodes = Object.fromEntries(members.map(({ broker }) => [broker.nodeID, broker]));
  }

  async start(): Promise<void> {
    await Promise.all(this.members.map(({ broker }) => broker.start()));
    await this.agreeOn(...Object.keys(this.nodes));
  }

  async idle(): Promise<void> {
    const sent = (): number => this.members.reduce((sum, { recorder }) => sum + recorder.count, 0);
    let before: number;
    do {
      before = sent();
      await this.deliver();
      await Promise.all(this.members.map(({ broker }) => broker.idle()));
    } while (sent() !== before);
  }

  async cut(nodeID: string): Promise<void> {
    this.member(nodeID).transporter.cut();
    await this.agreeOn(nodeID);
  }

  async restore(nodeID: string): Promise<void> {
    this.member(nodeID).transporter.restore();
    await this.agreeOn(nodeID);
  }

  async stopNode(nodeID: string): Promise<void> {
    await this.member(nodeID).broker.stop();
    await this.agreeOn(nodeID);
  }

  async stop(): Promise<void> {
    const outcomes = await Promise.allSettled(this.members.map(({ broker }) => broker.stop()));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }

  private member(nodeID: string): Member {
    const member = this.members.find(({ broker }) => broker.nodeID === nodeID);
    if (member !== undefined) return member;
    const known = Object.keys(this.nodes).join(", ");
    throw new MoleculerError(`The cluster has no node '${nodeID}'. Its nodes are: ${known}.`);
  }

  /** Waits for the packets on their way. A node that is not connected has none, and refuses. */
  private async deliver(): Promise<void> {
    await Promise.allSettled(this.members.map(({ transporter }) => transporter.flush()));
  }

  /** Waits until the connected nodes see each of `nodeIDs` exactly if it is connected too. */
  private async agreeOn(...nodeIDs: string[]): Promise<void> {
    const brokers = Object.values(this.nodes);
    const isSettled = (subject: TestBroker): boolean =>
      brokers
        .filter((other) => other.connected && other.namespace === subject.namespace)
        .every((other) =>
          subject.connected ? sees(other, subject) && sees(subject, other) : !sees(other, subject),
        );
    const longest = Math.max(...brokers.map(({ options }) => options.heartbeatTimeout));
    const deadline = performance.now() + longest * 1000 + AGREEMENT_TIME;
    await this.deliver();
    while (!nodeIDs.every((id) => isSettled(this.nodes[id]!))) {
      if (performance.now() > deadline) {
        throw new MoleculerError(
          `The nodes did not agree on whether ${nodeIDs.join(", ")} can be reached. Check that heartbeats are on, and that timers are not faked.`,
        );
      }
      await sleep(10);
    }
  }
}

function sees(observer: TestBroker, { nodeID }: TestBroker): boolean {
  return observer.registry.getNodeList({ onlyAvailable: true }).some(({ id }) => id === nodeID);
}

/**
 * Starts one test broker for each entry of `nodes`, whose key is its node ID, and resolves once they
 * all know each other's services. A node's own options win over the `shared` ones.
 */
export async function createTestCluster<ID extends string>(
  nodes: Readonly<Record<ID, Omit<TestBrokerOptions, Reserved>>>,
  shared: Omit<BrokerOptions, Reserved> = {},
): Promise<TestCluster<ID>> {
  const network = {};
  const members: Member[] = [];
  for (const [nodeID, own] of Object.entries<TestBrokerOptions>(nodes)) {
    const transporter = new Transporters.Memory({ network });
    const recorder = new Recorder();
    const options = { ...IMPATIENT, ...shared, ...own, nodeID, transporter };
    members.push({ broker: await prepareBroker(options, recorder), transporter, recorder });
  }
  const cluster = new Cluster(members);
  try {
    await cluster.start();
  } catch (error) {
    await Promise.allSettled([cluster.stop()]);
    throw error;
  }
  return cluster as unknown as TestCluster<ID>;
}
