// Many brokers that run one application, and what it costs them to form, idle, grow and deploy.
import assert from "node:assert/strict";
import { ServiceBroker, type ServiceSchema, type Transporter } from "isomerjs";

/** The application: each node runs one of its services. */
export const APPLICATION = { services: 20, actions: 20, events: 2 };

const HEARTBEAT_INTERVAL = 10;

/** Nodes that start at the same time while the cluster forms. */
const WAVE = 50;

/** What a phase cost the whole cluster. Packets and bytes are those delivered; `cpu` is milliseconds. */
export interface Cost {
  packets: number;
  bytes: number;
  cpu: number;
}

function service(kind: number, release: number): ServiceSchema {
  const params = {
    id: { type: "number", integer: true, positive: true },
    email: { type: "email", optional: true },
    note: { type: "string", max: 200, optional: true },
  };
  const named = <T>(count: number, prefix: string, value: T) =>
    Object.fromEntries(Array.from({ length: count }, (_, at) => [`${prefix}${at}`, value]));
  return {
    name: `service-${kind}`,
    metadata: { release },
    actions: named(APPLICATION.actions, "action", { params, handler: () => release }),
    events: named(APPLICATION.events, `news-${kind}.kind`, () => {}),
  };
}

export class Fleet {
  readonly members: { broker: ServiceBroker; kind: number }[] = [];
  private readonly delivered = { packets: 0, bytes: 0 };
  /** Whose heartbeats are let through. The regular ones are left out of a join and a deploy. */
  private beating: Set<string> | "all" = new Set();
  private launched = 0;

  constructor(
    private readonly connect: () => Transporter,
    private readonly sleep: (milliseconds: number) => Promise<unknown>,
  ) {}

  /** Starts this many nodes, and ends when each knows all the others. */
  form(nodes: number) {
    return this.measure(async () => {
      while (this.members.length < nodes) {
        const first = this.members.length;
        const wave = Array.from({ length: Math.min(WAVE, nodes - first) }, (_, at) => first + at);
        await Promise.all(wave.map((at) => this.launch(at % APPLICATION.services, 1)));
      }
      await this.agree();
    });
  }

  /** One second of a cluster in which nothing happens, as the mean of two heartbeat intervals. */
  async idle(): Promise<Cost> {
    const seconds = 2 * HEARTBEAT_INTERVAL;
    const { packets, bytes, cpu } = await this.measure(async () => {
      this.beating = "all";
      await this.sleep(seconds * 1000);
      this.beating = new Set();
      await this.sleep(50);
    });
    return { packets: packets / seconds, bytes: bytes / seconds, cpu: cpu / seconds };
  }

  /** One more replica of a service starts. */
  join() {
    return this.measure(async () => {
      await this.launch(1, 1);
      await this.agree();
    });
  }

  /** Replicas of one service are replaced by a new release, one by one. The cost is that of each. */
  async deploy(most: number): Promise<Cost> {
    const old = this.members.filter(({ kind }) => kind === 0).slice(0, most);
    const { packets, bytes, cpu } = await this.measure(async () => {
      for (const member of old) {
        await this.launch(0, 2);
        this.beating = new Set([member.broker.nodeID]);
        this.members.splice(this.members.indexOf(member), 1);
        await member.broker.stop();
        await this.agree();
      }
      // The last acknowledgements.
      await this.sleep(300);
    });
    return { packets: packets / old.length, bytes: bytes / old.length, cpu: cpu / old.length };
  }

  /** The server restarts. The phase lasts until the extra heartbeats that follow have ended. */
  outage(restart: () => Promise<unknown>) {
    return this.measure(async () => {
      this.beating = "all";
      await restart();
      await this.sleep(HEARTBEAT_INTERVAL * 1000);
      this.beating = new Set();
      await this.agree();
    });
  }

  /** Throws unless the oldest and the newest node list every node's service, and can call it. */
  async check() {
    const { members } = this;
    const expected = members.map(({ broker, kind }) => `service-${kind} on ${broker.nodeID}`);
    for (const { broker } of [members[0]!, members.at(-1)!]) {
      const listed = broker.registry
        .getServiceList({ onlyAvailable: true, skipInternal: true })
        .map(({ name, nodeID }) => `${name} on ${nodeID}`);
      assert.deepEqual(listed.sort(), expected.sort());
      for (const other of members) {
        const name = `service-${other.kind}`;
        const options = { nodeID: other.broker.nodeID };
        assert.equal(
          await broker.call(`${name}.action0`, { id: 1 }, options),
          other.broker.getLocalService(name)!.metadata.release,
        );
      }
    }
  }

  private async launch(kind: number, release: number) {
    const nodeID = `node-${String(this.launched++).padStart(4, "0")}`;
    const broker = new ServiceBroker({
      nodeID,
      transporter: this.counted(this.connect(), nodeID),
      logger: false,
      heartbeatInterval: HEARTBEAT_INTERVAL,
      // Heartbeats are held back for most of the run.
      heartbeatTimeout: 3600,
    });
    broker.createService(service(kind, release));
    this.members.push({ broker, kind });
    await broker.start();
  }

  private counted(transporter: Transporter, nodeID: string) {
    const subscribe = transporter.subscribe.bind(transporter);
    const publish = transporter.publish.bind(transporter);
    transporter.subscribe = (topic, listener) =>
      subscribe(topic, (data) => {
        this.delivered.packets++;
        this.delivered.bytes += data.length;
        listener(data);
      });
    transporter.publish = (topic, data, receipt) => {
      const { beating } = this;
      if (!topic.endsWith(".HEARTBEAT") || beating === "all" || beating.has(nodeID))
        publish(topic, data, receipt);
    };
    return transporter;
  }

  /** Waits until the network has been silent for a moment. `check` shows that nothing is missing then. */
  private async agree() {
    for (let seen = -1; seen !== this.delivered.packets;) {
      seen = this.delivered.packets;
      await this.sleep(150);
    }
  }

  private async measure(phase: () => Promise<void>): Promise<Cost> {
    const [before, start] = [{ ...this.delivered }, process.cpuUsage()];
    await phase();
    const { user, system } = process.cpuUsage(start);
    return {
      packets: this.delivered.packets - before.packets,
      bytes: this.delivered.bytes - before.bytes,
      cpu: (user + system) / 1000,
    };
  }
}
