// One seeded run: a few real brokers call, emit, stream, evict and change their services while the
// network misbehaves. Then it calms down, and what must hold is checked.
import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { ServiceBroker } from "isomerjs";
import { type Clock, seeded } from "./clock";
import { CALM, Network, Port } from "./network";

const GRACE = 5000;

/** Small, so that a service travels in several pieces. */
const MAX_PAYLOAD = 16 * 1024;

/** Text that hardly deflates. Nodes that run the same release of a service describe it alike. */
function notesOf(release: number) {
  const random = seeded(release);
  return Array.from({ length: release * 400 }, () => random().toString(36).slice(2)).join("");
}

/** Makes a node look like one that needs INFO: it does not advertise CATALOG, and hears none. */
function hideCatalogs(port: Port) {
  const [publish, subscribe] = [port.publish.bind(port), port.subscribe.bind(port)];
  const hide = (text: string) => text.replaceAll("catalogs/1", "catalogs/0");
  port.publish = (topic, data, receipt) =>
    publish(topic, Buffer.from(hide(Buffer.from(data).toString("latin1")), "latin1"), receipt);
  port.subscribe = (topic, listener) =>
    subscribe(topic, (data) => {
      if (topic.includes(".CATALOG")) return;
      listener(Buffer.from(hide(data.toString("latin1")), "latin1"));
    });
}

interface Member {
  readonly id: string;
  readonly port: Port;
  readonly broker: ServiceBroker;
  /** Tells the runs of one node ID apart. */
  readonly run: string;
  isAlive: boolean;
  sent: number;
}

/** A run is `gentle` if every outage is shorter than the grace and no node dies. It must fail nothing. */
export async function simulate(seed: number, clock: Clock) {
  const random = (Math.random = seeded(seed));
  const upTo = (most: number) => Math.floor(random() * most);
  const oneOf = <T>(list: readonly T[]) => list[upTo(list.length)]!;
  const isGentle = seed % 2 === 0;
  const isMixed = seed % 3 === 0;
  const serializer = oneOf(["JSON", "MsgPack"]);
  const network = new Network(clock, random);
  const everyone: Member[] = [];
  const living = () => everyone.filter(({ isAlive, broker }) => isAlive && broker.started);

  const problems: string[] = [];
  /** The IDs under which a node has stopped, and so withdrawn its services. */
  const restarted = new Set<string>();
  const handled = new Set<string>();
  const lastFrom = new Map<string, number>();
  const expected: string[] = [];
  const open = new Map<string, Promise<unknown>>();
  const totals = { operations: 0, failed: 0 };

  /** Notes that a handler ran. Calls that were sent straight to it, and events, must come in order. */
  function note(member: Member, { from, number, key, isOrdered }: any) {
    const name = `${key}${key.startsWith("broadcast") ? ` on ${member.run}` : ""}`;
    if (handled.has(name)) problems.push(`${name} ran twice`);
    handled.add(name);
    const pair = `${from} to ${member.run}`;
    if (!isOrdered) return;
    if (number <= (lastFrom.get(pair) ?? -1)) problems.push(`${name} came out of order, ${pair}`);
    lastFrom.set(pair, number);
  }

  async function launch(id: string) {
    const port = new Port(network, isMixed ? undefined : MAX_PAYLOAD);
    if (isMixed && random() < 0.4) hideCatalogs(port);
    const options = { nodeID: id, transporter: port, serializer, logger: false, cacher: "memory" };
    const broker = new ServiceBroker({
      ...options,
      internalServices: false,
      registry: { preferLocal: false },
    });
    const member: Member = {
      id,
      port,
      broker,
      run: `${id}#${everyone.length}`,
      isAlive: true,
      sent: 0,
    };
    everyone.push(member);
    broker.createService({
      name: "work",
      actions: {
        async run(ctx: any) {
          note(member, ctx.params);
          if (ctx.params.ms) await clock.sleep(ctx.params.ms);
          return ctx.params.key;
        },
        mirror: (ctx) => ctx.stream,
      },
      events: {
        news: (ctx: any) => note(member, ctx.params),
        // A node is never listed with a part of its catalog.
        "$node.*"({ params: { node } }: any) {
          if (restarted.has(node.id) || !living().some((each) => each.id === node.id)) return;
          const rows = broker.registry.getServiceList();
          if (!rows.some(({ name, nodeID }) => name === "work" && nodeID === node.id))
            problems.push(`${member.run} saw ${node.id} without its first service`);
        },
      },
    });
    if (everyone.some((other) => other.id === id && other !== member)) restarted.add(id);
    await broker.start();
  }

  function track(key: string, work: Promise<unknown>, mayFail = !isGentle) {
    totals.operations++;
    const outcome = work.catch((error) => {
      totals.failed++;
      const isOwn = error.name === "RequestCancelledError";
      if (
        error instanceof assert.AssertionError ||
        !mayFail ||
        !(error.retryable || isOwn || key.startsWith("stream"))
      ) {
        problems.push(`${key} failed: ${error.message}`);
      }
    });
    open.set(
      key,
      outcome.then(() => open.delete(key)),
    );
  }

  async function mirror({ broker }: Member, nodeID: string) {
    const chunks = Array.from({ length: 1 + upTo(30) }, (_, at) =>
      Buffer.alloc(1 + upTo(3000), at),
    );
    const stream = Readable.from(chunks, { objectMode: false });
    const back = await broker.call<Readable>("work.mirror", {}, { nodeID, stream });
    assert.ok(
      Buffer.concat(await back.toArray()).equals(Buffer.concat(chunks)),
      "its bytes differ",
    );
  }

  function act(member: Member) {
    const { broker, run } = member;
    const others = living().filter((other) => other !== member);
    if (others.length === 0) return;
    const kind = oneOf([
      "call",
      "call",
      "call",
      "direct",
      "direct",
      "emit",
      "emit",
      "broadcast",
      "rare",
    ]);
    const number = member.sent++;
    const key = `${kind} ${number} of ${run}`;
    const params = {
      from: run,
      number,
      key,
      isOrdered: kind !== "call",
      ms: oneOf([0, 0, 30, 400]),
    };
    const answered = (call: Promise<unknown>) => call.then((answer) => assert.equal(answer, key));
    if (kind === "call") track(key, answered(broker.call("work.run", params)));
    else if (kind === "direct")
      track(key, answered(broker.call("work.run", params, { nodeID: oneOf(others).id })));
    else if (kind === "emit") {
      expected.push(key);
      track(key, broker.emit("news", params));
    } else if (kind === "broadcast") {
      expected.push(...living().map((each) => `${key} on ${each.run}`));
      track(key, broker.broadcast("news", params));
    } else {
      oneOf([
        () => track(`stream ${key}`, mirror(member, oneOf(others).id)),
        () => {
          const controller = new AbortController();
          track(
            key,
            broker.call("work.run", { ...params, isOrdered: false }, { signal: controller.signal }),
            true,
          );
          setTimeout(() => controller.abort(), upTo(100));
        },
        () => {
          for (const other of others) void other.broker.cacher!.set(key, run);
          evictions.push({ key, by: member });
          track(key, broker.evict(key));
        },
        () => {
          const name = oneOf([`extra-${member.id}`, "shared"]);
          const extra = broker.getLocalService(name);
          if (extra) return track(key, broker.destroyService(extra));
          const metadata = { notes: notesOf(upTo(5)) };
          broker.createService({ name, metadata, actions: { hello: () => run } });
        },
      ])();
    }
  }
  const evictions: { key: string; by: Member }[] = [];

  /** Each fault lasts for a while and then ends. */
  const outage = () => clock.sleep(isGentle ? 100 + upTo(GRACE - 1500) : 100 + upTo(GRACE * 2));
  const gentleFaults = [
    async function weather() {
      network.weather = {
        loss: random() * 0.4,
        duplication: random() * 0.3,
        reordering: random() * 0.3,
        delay: upTo(80),
      };
      await outage();
      network.weather = CALM;
    },
    async function serverRestart() {
      const ports = [...network.ports];
      for (const port of ports) port.drop();
      await outage();
      await Promise.all(ports.map((port) => clock.sleep(upTo(800)).then(() => port.restore())));
    },
    async function partition() {
      network.partition(
        [...network.ports].filter(() => random() < 0.5),
        random() < 0.5,
      );
      await outage();
      network.heal();
    },
    async function blip() {
      const { port } = oneOf(living());
      port.drop();
      await clock.sleep(upTo(200));
      port.restore();
    },
  ];
  const harshFaults = [
    async function cutOff() {
      const { port } = oneOf(living());
      port.drop();
      await outage();
      port.restore();
    },
    async function crash() {
      const member = oneOf(living());
      member.isAlive = false;
      member.port.kill();
      track(`the end of ${member.run}`, member.broker.stop());
      await clock.sleep(upTo(2000));
      await launch(member.id);
    },
    async function deploy() {
      const member = oneOf(living());
      member.isAlive = false;
      await member.broker.stop();
      await launch(member.id);
    },
  ];

  await Promise.all(Array.from({ length: 3 + upTo(2) }, (_, at) => launch(`n${at}`)));
  await clock.sleep(200);
  const load = setInterval(() => living().length > 0 && act(oneOf(living())), 60);
  for (let round = 0; round < 3; round++) {
    // A harsh run has two faults at once.
    const first = oneOf(gentleFaults)();
    await Promise.all([first, !isGentle && clock.sleep(upTo(1500)).then(oneOf(harshFaults))]);
    await clock.sleep(isGentle ? 1000 + upTo(500) : upTo(1000));
  }
  clearInterval(load);

  // Long enough for a heartbeat to mend whatever an outage past the grace has left.
  await clock.sleep(isGentle ? GRACE + 1000 : 45_000);
  for (const key of open.keys()) problems.push(`${key} never settled`);
  if (isGentle) for (const key of expected) if (!handled.has(key)) problems.push(`${key} was lost`);
  for (const { broker, run } of living()) {
    const row = ({ name, metadata }: any, id?: string) =>
      `${name} of size ${metadata.notes?.length ?? 0} on ${id}`;
    const own = living().flatMap((each) => each.broker.services.map((it) => row(it, each.id)));
    const seen = broker.registry
      .getServiceList({ onlyAvailable: true })
      .map((service) => row(service, service.nodeID));
    if (String(seen.sort()) !== String(own.sort()))
      problems.push(`${run} sees ${seen}, and not ${own}`);
    for (const { key, by } of evictions) {
      if (by.isAlive && (await broker.cacher!.get(key)) !== null)
        problems.push(`${run} missed the eviction ${key}`);
    }
    const { peers, catalogs, requester, responder, events, ticker } = (broker as any).cluster;
    const held = {
      "bytes on links": peers.host.backlog.bytes,
      "pending calls": requester.pending.size,
      "bytes of requests": responder.admission.bytes,
      "bytes of events": events.runningBytes,
      "waiting descriptions": catalogs.held.size,
      "bytes of pieces": catalogs.fetcher.unfinished,
      "running work": (broker as any).activity.count,
      "ticking timers": ticker.timer ? 1 : 0,
    };
    for (const [what, count] of Object.entries(held))
      if (count !== 0) problems.push(`${run} still has ${count} ${what}`);
  }

  await Promise.all(living().map(({ broker }) => broker.stop()));
  await clock.sleep(1000);
  if (clock.timers.size > 0) problems.push(`${clock.timers.size} timers are left after stop()`);
  clock.timers.clear();
  return { problems, ...totals };
}
