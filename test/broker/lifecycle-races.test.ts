import { deferred, until } from "../support";
import { collectLogs, createBroker, failureOf, startBroker } from "../support/topology";

const never = () => new Promise<never>(() => {});
const broken = () => Promise.reject(new Error("Broken"));
const version = (n: number, started?: () => unknown) => ({
  name: "s",
  started,
  actions: { n: () => n },
});

test("a service that is added during start() and fails, fails the start", async () => {
  const broker = createBroker([
    {
      name: "parent",
      async started() {
        this.broker.createService({ name: "child", started: broken });
        await new Promise(setImmediate);
      },
    },
  ]);
  await expect(broker.start()).rejects.toThrow("Broken");
});

test("services that fail together are all still there for the next start()", async () => {
  const once = () => jest.fn().mockImplementationOnce(broken);
  const broker = createBroker(["a", "b"].map((name) => ({ name, started: once() })));
  await expect(broker.start()).rejects.toThrow("Broken");
  await broker.start();
  expect(["a", "b"].map((name) => broker.registry.hasService(name))).toEqual([true, true]);
});

test("a failed start stops a service whose mixin had started", async () => {
  const stopped = jest.fn();
  const broker = createBroker([
    { name: "s", mixins: [{ started() {}, stopped }], started: broken },
  ]);
  await expect(broker.start()).rejects.toThrow("Broken");
  expect(stopped).toHaveBeenCalledTimes(1);
});

test("a service that a serviceStarted middleware fails is no longer served", async () => {
  const serviceStarted = ({ name }: { name: string }) => (name === "s" ? broken() : undefined);
  const { lines, logger } = collectLogs();
  const broker = await startBroker([], { middlewares: [{ serviceStarted }], logger });
  broker.createService(version(1));
  await until(() => lines.some((line) => line.includes("is removed")));
  await until(() => !broker.registry.hasService("s"), 2000);
});

test("a started hook that hangs holds up neither destroyService nor stop()", async () => {
  const broker = await startBroker();
  const started = jest.fn(never);
  broker.createService(version(1, started));
  await until(() => started.mock.calls.length);
  await broker.destroyService("s");
  await broker.stop();
  await broker.start();
  expect(broker.getLocalService("s")).toBeUndefined();
});

test("of two replacements the later one stays, though the earlier starts more slowly", async () => {
  const broker = await startBroker([version(1)]);
  const ready = deferred();
  const slow = failureOf(broker.replaceService(version(2, () => ready.promise)));
  await broker.replaceService(version(3));
  ready.resolve();
  expect((await slow).message).toContain("replaced while starting");
  expect(await broker.call("s.n")).toBe(3);
});

test("a replacement that is still starting does not bring a destroyed service back", async () => {
  const broker = await startBroker([version(1)]);
  const ready = deferred();
  const slow = failureOf(broker.replaceService(version(2, () => ready.promise)));
  await broker.destroyService("s");
  ready.resolve();
  expect((await slow).message).toContain("removed while starting");
  expect(broker.registry.hasService("s")).toBe(false);
});

test("a start that stop() gave up on cannot stop the service of the next run", async () => {
  const log: string[] = [];
  const ready = deferred();
  const broker = createBroker([
    {
      name: "s",
      started: () => (log.push("+") === 1 ? ready.promise : undefined),
      stopped: () => void log.push("-"),
    },
  ]);
  const first = failureOf(broker.start());
  await until(() => log.length);
  await Promise.all([broker.stop(), first]);
  const second = broker.start();
  await new Promise(setImmediate);
  ready.resolve();
  await second;
  expect(log).toEqual(["+", "-", "+"]);
});

test("a started option that fails late leaves the next run alone", async () => {
  const outcome = deferred();
  const started = jest.fn().mockReturnValueOnce(outcome.promise);
  const broker = createBroker([], { started });
  const first = failureOf(broker.start());
  await until(() => started.mock.calls.length);
  await broker.stop();
  await broker.start();
  outcome.reject(new Error("Late"));
  await first;
  expect(broker.state).toBe("started");
});

test("work that waits in a bulkhead does not begin once the broker has stopped", async () => {
  const release = deferred();
  const handler = jest.fn(() => release.promise);
  const bulkhead = { enabled: true, concurrency: 1 };
  const broker = await startBroker([{ name: "s", actions: { a: { bulkhead, handler } } }]);
  void broker.call("s.a");
  const queued = failureOf(broker.call("s.a"));
  await broker.stop();
  release.resolve();
  expect(await queued).toMatchObject({ type: "REQUEST_REJECTED" });
  expect(handler).toHaveBeenCalledTimes(1);
});

test("a replacement does not wait for another service that is draining", async () => {
  const gate = deferred<void>();
  const slow = { name: "slow", actions: { run: () => gate.promise } };
  const broker = await startBroker([slow, version(1)], { gracefulStopTimeout: 60_000 });
  const draining = Promise.all([broker.call("slow.run"), broker.destroyService("slow")]);
  await broker.replaceService(version(2));
  expect(await broker.call("s.n")).toBe(2);
  gate.resolve();
  await draining;
});
