// Version 1 of the stored format, written here without Isomer. Never change these: add a version.
import { connect, headers } from "nats";
import type { Context, ServiceBroker } from "isomerjs";
import { askRedis, type TestServer, until } from "../support";
import { listener, onEveryServer } from "./stores";

const SUBSCRIPTION = "billing-order__-b3ccae14fd36";
const DESCRIPTION = 'isomer:1:{"group":"billing","pattern":"order.*"}';
const KEY = "0123456789abcdef0123456789abcdef";
const event = (id: string) =>
  `isomer:1:JSON:{"id":"${id}","event":"order.placed","sender":"shop-1","data":{"cents":5},"meta":{"user":1},"headers":{"via":"web"},"requestID":"r1","level":2,"parentID":"p1","caller":"orders"}`;
const FUTURE = "isomer:2:whatever";
const LETTER = `isomer:1:{"event":"order.placed","group":"billing","pattern":"order.*","attempts":6,"nodeID":"billing-1","failedAt":1700000000000,"error":{"name":"Error","message":"no bank"}}\n${event("dead")}`;
const SCHEDULE = [
  "schedule-dbd906dfc716bbb06ed6519aa16c607e",
  'isomer:1:{"tick":1700000000000,"run":"a","until":0}',
] as const;

async function writeToNats({ url }: TestServer, namespace: string) {
  const connection = await connect({ servers: url });
  const [manager, js] = [await connection.jetstreamManager(), connection.jetstream()];
  const [stream, prefix] = [`ISOMER_1_${namespace}`, `isomer.1.${namespace}`];
  await manager.streams.add({ name: `${stream}_EVENTS`, subjects: [`${prefix}.e.*.>`] });
  await manager.streams.add({ name: `${stream}_LETTERS`, subjects: [`${prefix}.d.*`] });
  await manager.streams.add({
    name: `${stream}_RECORDS`,
    subjects: [`${prefix}.r.>`],
    max_msgs_per_subject: 1,
  });
  await manager.consumers.add(`${stream}_EVENTS`, {
    durable_name: SUBSCRIPTION,
    description: DESCRIPTION,
    filter_subject: `${prefix}.e.*.order.*`,
    deliver_policy: "by_start_sequence" as any,
    opt_start_seq: 1,
    ack_policy: "explicit" as any,
  });
  const keyed = { headers: headers() };
  keyed.headers.set("Isomer-Key", KEY);
  await js.publish(`${prefix}.e.012.order.placed`, event("handled"), keyed);
  await js.publish(`${prefix}.e.012.order.placed`, event("keyed"), keyed);
  await js.publish(`${prefix}.e._.order.placed`, event("plain"));
  await js.publish(`${prefix}.e._.order.placed`, FUTURE);
  await js.publish(
    `${prefix}.r.${SUBSCRIPTION}.012`,
    'isomer:1:{"done":1,"holder":1,"attempts":2}',
  );
  await js.publish(`${prefix}.d.${SUBSCRIPTION}`, LETTER);
  await js.publish(`${prefix}.r.${SCHEDULE[0]}`, SCHEDULE[1]);
  await connection.close();
}

async function writeToRedis(server: TestServer, namespace: string) {
  const queue = `q:${SUBSCRIPTION}`;
  const put = (command: string, key: string, ...args: (string | number)[]) =>
    askRedis(server, command, `{isomer:1:${namespace}}:${key}`, ...args);
  const add = async (key: string, body: string) => {
    const fields = ["e", "order.placed", "k", key, "t", "", "b", body];
    const id = String(await put("XADD", "events", "*", ...fields));
    await put("XADD", queue, id, "k", "");
    return id;
  };
  await put("HSET", "subscriptions", SUBSCRIPTION, DESCRIPTION);
  await put("HSET", "routes", SUBSCRIPTION, "^order%.[^.]*$");
  const id = await add(KEY, event("keyed"));
  await askRedis(server, "XGROUP", "CREATE", `{isomer:1:${namespace}}:${queue}`, "replicas", id);
  await put("HSET", `${queue}:keys`, id, KEY);
  await put("RPUSH", `${queue}:k:${KEY}`, id);
  await put("HSET", `${queue}:failed`, id, 2);
  await put("ZADD", `${queue}:due`, 0, id);
  await add("", event("plain"));
  await add("", FUTURE);
  await put("XADD", "letters", "*", "s", SUBSCRIPTION, "b", LETTER);
  await put("HSET", "letter-counts", SUBSCRIPTION, 1);
  await put("HSET", "records", ...SCHEDULE);
}

onEveryServer(({ start, server, namespace }, kind) => {
  test("data of version 1 opens whole, and an unknown version is kept as a dead letter", async () => {
    await (kind === "NATS" ? writeToNats : writeToRedis)(server(), namespace());
    const seen: Context[] = [];
    const billing = listener("billing", "order.*", (ctx) => seen.push(ctx));
    billing.schedules = { sweep: { cron: "0 0 1 1 *", handler() {} } };
    // Another serializer than the one that wrote it.
    const broker: ServiceBroker = await start({ serializer: "CBOR" }, billing);
    await until(async () => (await broker.deadLetters.list()).length === 2);
    const [old, unknown] = await broker.deadLetters.list();
    expect(old).toMatchObject({ eventID: "dead", attempts: 6, error: { message: "no bank" } });
    expect(unknown!.error.message).toMatch(/newer version/);
    await broker.deadLetters.replay(old!.id);
    await broker.idle();

    expect(seen.map(({ id, attempt }) => `${id} ${attempt}`).sort()).toEqual([
      "dead 1",
      "keyed 3",
      "plain 1",
    ]);
    expect(seen[0]).toMatchObject({ params: { cents: 5 }, nodeID: "shop-1", requestID: "r1" });
    expect(seen[0]).toMatchObject({ level: 2, parentID: "p1", caller: "orders" });
    expect([seen[0]!.meta, seen[0]!.headers]).toEqual([{ user: 1 }, { via: "web" }]);
    expect(await broker.durable.groups()).toMatchObject([{ lag: 0, deadLetters: 1 }]);
    expect(await broker.durable.schedules()).toMatchObject([{ lastRun: 1700000000000 }]);
  });
});
