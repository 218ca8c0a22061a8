import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { type BrokerOptions, ServiceBroker } from "isomerjs";
import { recordingLogger, until } from "../support";

/** Takes a step to run at the end of a test. */
export type Defer = (step: () => unknown) => void;

/** A test that runs beside the others of its `describe`, since each mostly waits. */
export function scenario(title: string, run: (defer: Defer) => Promise<void>) {
  test.concurrent(
    title,
    async () => {
      const steps: (() => unknown)[] = [];
      try {
        await run((step) => void steps.push(step));
      } finally {
        while (steps.length > 0) await steps.pop()!();
      }
    },
    90_000,
  );
}

/** The transporters of the caller and of the two workers; one stands for all three. */
type Transporters = BrokerOptions["transporter"][];

/** Starts a caller and two workers that record what they run. */
export async function startNodes(defer: Defer, transporters: Transporters, options = {}) {
  const ran = { calls: [] as number[], events: [] as number[] };
  const logger = recordingLogger();
  const [caller, a, b] = ["caller", "a", "b"].map((nodeID, at) => {
    const transporter = transporters[at] ?? transporters[0];
    return new ServiceBroker({ nodeID, logger, transporter, ...options });
  }) as [ServiceBroker, ServiceBroker, ServiceBroker];
  for (const worker of [a, b]) {
    worker.createService({
      name: "work",
      actions: {
        async run({ params }) {
          ran.calls.push(params.id);
          await sleep(50);
          return params;
        },
        evict: { cacheEvict: ["posts.get:1"], handler() {} },
        echo: ({ stream }) => Readable.from(stream!),
      },
      events: { ticked: ({ params }) => void ran.events.push(params.id) },
    });
    worker.createService({ name: worker.nodeID });
  }
  defer(() => Promise.all([caller, a, b].map((broker) => broker.stop())));
  await Promise.all([caller, a, b].map((broker) => broker.start()));
  await caller.waitForServices(["a", "b"], 15_000);
  return { caller, a, b, ran, lines: logger.lines };
}

export type Nodes = Awaited<ReturnType<typeof startNodes>>;

const upTo = (count: number) => Array.from({ length: count }, (_, id) => id);

/** The IDs below `count` that are missing from the list, and those that it has more than once. */
export function tally(list: number[], count: number) {
  const seen = new Set<number>();
  const twice = list.filter((id) => seen.has(id) || !seen.add(id));
  return { lost: upTo(count).filter((id) => !seen.has(id)), twice };
}

export const ONCE_EACH = { lost: [], twice: [] };

/**
 * Causes the outage under 100 calls, 100 emits and 100 chunks a second; the stream goes to worker
 * `a` and back. Expects that nothing fails, is lost or runs twice, and that both workers serve again.
 */
export async function expectNoHarm({ caller, ran, lines }: Nodes, outage: () => Promise<unknown>) {
  const failures = new Set<string>();
  let [sent, answered, open] = [0, 0, 0];
  const track = (work: Promise<unknown>) => {
    open++;
    void work.catch((error) => failures.add(String(error))).then(() => open--);
  };
  const source = new Readable({ read() {} });
  let echoed = "";
  track(
    caller.call<Readable>("work.echo", {}, { stream: source, nodeID: "a" }).then(async (echo) => {
      for await (const chunk of echo) echoed += chunk;
    }),
  );
  const timer = setInterval(() => {
    const id = sent++;
    track(
      caller.call("work.run", { id }).then((answer) => {
        expect(answer).toEqual({ id });
        answered++;
      }),
    );
    track(caller.emit("ticked", { id }));
    source.push(`${id},`);
  }, 10);
  try {
    await until(() => answered >= 20);
    await outage();
    const goal = sent + 50;
    await until(() => answered >= goal || failures.size > 0, 40_000);
  } finally {
    clearInterval(timer);
    source.push(null);
  }
  // What is still missing after this wait shows below.
  await until(() => open === 0 && (ran.events.length >= sent || failures.size > 0)).catch(() => {});
  const outcome = {
    failures: [...failures],
    hung: open,
    calls: tally(ran.calls, sent),
    events: tally(ran.events, sent),
    isStreamWhole: echoed === `${upTo(sent).join()},`,
  };
  const unharmed = {
    failures: [],
    hung: 0,
    calls: ONCE_EACH,
    events: ONCE_EACH,
    isStreamWhole: true,
  };
  try {
    expect(outcome).toEqual(unharmed);
  } catch (error) {
    (error as Error).message += `\n\nThe nodes logged:\n${lines.join("\n")}`;
    throw error;
  }
  for (const nodeID of ["a", "b"]) await caller.call("work.run", { id: -1 }, { nodeID });
}
