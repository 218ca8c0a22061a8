import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { KAFKA_MISSING, startKafka } from "../support/brokers/kafka";
import { MOSQUITTO_MISSING, startMosquitto } from "../support/brokers/mosquitto";
import { RABBIT_MISSING, startRabbit } from "../support/brokers/rabbit";
import { startJetStream } from "../support/lasting-servers";
import { startNats, startRedis, type TestServer } from "../support/servers";
import { startDelayingProxy } from "./delaying-proxy";
import type { Contender, Result, Role, Workload } from "./workload";

type Server = Pick<TestServer, "url" | "kill"> & Partial<TestServer>;

const SERVERS = {
  jetstream: { start: () => startJetStream(), missing: undefined },
  redis: { start: () => startRedis(), missing: undefined },
  mqtt: { start: () => startMosquitto("set_tcp_nodelay true"), missing: MOSQUITTO_MISSING },
  amqp: { start: () => startRabbit(), missing: RABBIT_MISSING },
  kafka: { start: () => startKafka({ isTuned: true }), missing: KAFKA_MISSING },
};

const children = new Set<ChildProcess>();

function reply(child: ChildProcess): Promise<number[]> {
  return new Promise((resolve, reject) => {
    const onExit = (code: unknown) => reject(new Error(`A contender ended with ${code}.`));
    child.once("exit", onExit);
    child.once("message", (values: number[]) => {
      child.off("exit", onExit);
      resolve(values);
    });
  });
}

/** Starts a role in a process of its own, and waits until it is ready. */
export async function launch(role: Role, shared: object = {}) {
  const execArgv = ["-r", require.resolve("../support/register.cjs"), "--expose-gc"];
  const argv = [JSON.stringify({ ...role, args: { ...shared, ...role.args } })];
  const child = fork(require.resolve("./worker.ts"), argv, { execArgv });
  children.add(child);
  await reply(child);
  return child;
}

/** Has a process run one round, and resolves with its figures. */
export function ask(child: ChildProcess) {
  child.send("round");
  return reply(child);
}

/** Kills a process that `launch` started. */
export async function kill(child: ChildProcess) {
  children.delete(child);
  if (child.exitCode === null && child.kill("SIGKILL")) await once(child, "exit");
}

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

/** Sets one contender up, and returns the function that runs one of its rounds. */
async function prepare(workload: Workload, contender: Contender, servers: Server[]) {
  const { server, cold, delay } = workload;
  const shared = { httpPort: await freePort(), monitorPort: await freePort(), transporter: "" };
  if (server === "tcp") shared.transporter = `tcp://127.0.0.1:${await freePort()}/server`;
  else if (server !== undefined) {
    const args = ["-m", String(shared.monitorPort)];
    servers.push(await (server === "nats" ? startNats({ args }) : SERVERS[server].start()));
    shared.transporter = servers.at(-1)!.url;
  }
  for (const role of contender.servers ?? []) await launch(role, shared);
  if (delay !== undefined) {
    servers.push(await startDelayingProxy(shared.transporter, delay));
    shared.transporter = servers.at(-1)!.url;
  }
  const kept = cold ? undefined : await launch(contender.driver, shared);
  return async () => {
    const driver = kept ?? (await launch(contender.driver, shared));
    const values = await ask(driver);
    if (cold) await kill(driver);
    return values;
  };
}

/** Runs the contenders in turn, round after round, so that a change in the machine's pace hits all. */
export async function run(workload: Workload, defaultRounds: number): Promise<Result[]> {
  const { contenders, measures, cold, rounds = defaultRounds } = workload;
  // With several processes on few cores, the compiler needs some seconds to settle.
  // Kafka's own compiler needs longer.
  const warmUps = workload.server === undefined ? 1 : workload.server === "kafka" ? 20 : 4;
  const { server } = workload;
  const missing = server && server !== "nats" && server !== "tcp" && SERVERS[server].missing;
  if (missing) {
    console.error(`Skipped '${workload.id}': ${missing}`);
    return [];
  }
  const servers: Server[] = [];
  try {
    const runners = [];
    for (const contender of contenders) runners.push(await prepare(workload, contender, servers));
    const results = measures.map((measure) => ({
      workload,
      measure,
      samples: contenders.map((): number[] => []),
    }));
    for (let round = cold ? 0 : -warmUps; round < rounds; round++) {
      for (const [index, runRound] of runners.entries()) {
        const values = await runRound();
        if (round >= 0) results.forEach(({ samples }, at) => samples[index]!.push(values[at]!));
      }
    }
    return results;
  } finally {
    await Promise.all([...children].map(kill));
    await Promise.all(servers.map((server) => server.kill().then(() => server.stop?.())));
  }
}
