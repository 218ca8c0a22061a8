// Two workers and a caller of one framework, under a steady load, while the harness breaks a server.
import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

interface Args {
  framework: "Isomer" | "Moleculer" | "Nest";
  /** NATS URLs, or options for `ioredis`. */
  nats?: string[];
  redis?: object;
  /** Each run of a handler adds a line with its call's number to this file. */
  journal: string;
  nodeID: string;
}

/** Milliseconds after the last call at which one that has no answer counts as hung. */
const PATIENCE = 6000;

async function work({ journal }: Args, id: number) {
  fs.appendFileSync(journal, `${id}\n`);
  await sleep(50);
  return id;
}

function createBroker({ framework, nats, redis, nodeID }: Args, services: object[] = []) {
  const transporter = nats
    ? { type: "NATS", options: { servers: nats } }
    : { type: "Redis", options: redis };
  return require("./broker").create({ framework }, services, {
    transporter,
    nodeID,
    namespace: framework,
  });
}

export async function serve(args: Args) {
  if (args.framework === "Nest")
    return require("./nest").serveWork(args, (id: number) => work(args, id));
  const run = ({ params }: any) => work(args, params.id);
  await createBroker(args, [{ name: "work", actions: { run } }, { name: args.nodeID }]).start();
}

async function connect(args: Args): Promise<(id: number) => Promise<number>> {
  if (args.framework === "Nest") return require("./nest").connectToWork(args);
  const broker = createBroker(args);
  await broker.start();
  await broker.waitForServices(["a", "b"], 0, 10);
  return (id) => broker.call("work.run", { id });
}

/** Calls 100 times a second from now on. Its one round ends that, and counts. */
export async function call(args: Args) {
  // A framework's stray rejection in an outage is not what this measures.
  process.on("unhandledRejection", () => {});
  const send = await connect(args);
  let [sent, answered, failed] = [0, 0, 0];
  const began = performance.now();
  const timer = setInterval(() => {
    while (sent < (performance.now() - began) / 10) {
      const id = sent++;
      send(id).then(
        (answer) => (answer === id ? answered++ : failed++),
        () => failed++,
      );
    }
  }, 10);
  return async () => {
    clearInterval(timer);
    const deadline = performance.now() + PATIENCE;
    while (answered + failed < sent && performance.now() < deadline) await sleep(20);
    const runs = fs.readFileSync(args.journal, "utf8").split("\n").sort();
    const twice = new Set(runs.filter((id, at) => id === runs[at - 1])).size;
    return [sent, failed, sent - answered - failed, twice];
  };
}
