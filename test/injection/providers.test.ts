import { Action, type BrokerOptions, type Provider, Service, ServiceBroker } from "isomerjs";
import { createTestBroker } from "isomerjs/testing";
import { inject, injectable } from "tsyringe";
import { cleanUpAfterEach, deferred, until } from "../support";

const afterTest = cleanUpAfterEach();
let log: string[];
beforeEach(() => (log = []));

function logged(token: string, needs: Provider["inject"] = []): Provider {
  return {
    token,
    inject: needs,
    async useFactory(...values) {
      await new Promise(setImmediate);
      log.push(`open ${token}`);
      return `${token}(${values.join()})`;
    },
    async dispose() {
      await new Promise(setImmediate);
      log.push(`close ${token}`);
    },
  };
}

@Service("orders")
class Orders {
  constructor(@inject("pool") readonly pool: string) {
    log.push("build");
  }
  @Action() source() {
    return this.pool;
  }
  stopped() {
    log.push("stopped");
  }
}

function brokerWith(providers: Provider[], options: BrokerOptions = {}) {
  const broker = new ServiceBroker({ logger: false, providers, ...options });
  afterTest(() => broker.stop());
  return broker;
}

test("they open in dependency order before a service is built, and close the other way round", async () => {
  const broker = brokerWith([logged("pool", ["url"]), logged("url")]).register(Orders);
  expect([log, broker.getLocalService("orders")?.name]).toEqual([[], "orders"]);
  await broker.start();
  expect(await broker.call("orders.source")).toBe("pool(url())");
  await broker.stop();
  expect(log).toEqual(["open url", "open pool", "build", "stopped", "close pool", "close url"]);
  await expect(broker.start()).rejects.toMatchObject({ type: "BROKER_DISPOSED" });
});

test("a class between two providers is built and disposed of between them", async () => {
  @injectable()
  class Settings {
    constructor(@inject("url") readonly url: string) {}
    toString = () => this.url;
    dispose = () => void log.push("close Settings");
  }
  const broker = brokerWith([logged("pool", [Settings]), logged("url")]).register(Orders);
  await broker.start();
  expect(await broker.call("orders.source")).toBe("pool(url())");
  await broker.stop();
  expect(log.slice(-3)).toEqual(["close pool", "close Settings", "close url"]);
});

test("a failed factory fails the start with its cause and closes the others; a new start tries again", async () => {
  const cause = new Error("refused");
  const useFactory = jest.fn().mockRejectedValueOnce(cause).mockResolvedValue("second");
  const broker = brokerWith([logged("url"), { token: "pool", useFactory }]).register(Orders);
  await expect(broker.start()).rejects.toMatchObject({
    message: "The provider pool could not be opened: refused",
    cause,
  });
  expect(log).toEqual(["open url", "close url"]);
  await broker.start();
  expect(await broker.call("orders.source")).toBe("second");
});

test("a service that fails to start has the providers closed", async () => {
  const broker = brokerWith([logged("pool")]);
  broker.createService({ name: "broken", started: () => Promise.reject(new Error("no")) });
  await expect(broker.start()).rejects.toThrow("no");
  expect(log).toEqual(["open pool", "close pool"]);
});

test.each([0, 5000])("a stop that waits %i ms closes what a slow factory gives", async (grace) => {
  const value = deferred<string>();
  const slow = { ...logged("pool"), useFactory: () => (log.push("asked"), value.promise) };
  const broker = brokerWith([slow], { gracefulStopTimeout: grace });
  const started = broker.start().catch((error) => error.type);
  await until(() => log.includes("asked"));
  const stopped = broker.stop();
  if (grace === 0) await stopped;
  value.resolve("late");
  await stopped;
  await until(() => log.includes("close pool"));
  expect([await started, log]).toEqual(["BROKER_STOPPED", ["asked", "close pool"]]);
});

test("a failed disposal does not keep the others open", async () => {
  const failing = { ...logged("pool"), dispose: () => Promise.reject(new Error("stuck")) };
  const broker = brokerWith([logged("url"), failing]);
  await broker.start();
  await broker.stop();
  expect(log.at(-1)).toBe("close url");
});

test("a service that waits for the providers can be replaced, removed and not added twice", async () => {
  const broker = brokerWith([logged("pool")]).register(Orders);
  expect(() => broker.register(Orders)).toThrow("already");
  await broker.replaceService({ name: "orders", actions: { source: () => "other" } });
  await broker.destroyService(broker.createService({ name: "gone" }));
  await broker.start();
  expect(await broker.call("orders.source")).toBe("other");
  expect(broker.getLocalService("gone")).toBeUndefined();
});

test("mistakes name their fix", async () => {
  expect(() => brokerWith([{ token: "a" } as never])).toThrow("needs a token and a factory");
  expect(() => brokerWith([logged("a", [undefined as never])])).toThrow("import each other");
  const start = (...providers: Provider[]) => brokerWith(providers).start();
  await expect(start(logged("a", ["b"]), logged("b", ["a"]))).rejects.toThrow("a -> b -> a");
  await expect(start(logged("a", ["b"]))).rejects.toThrow("Add it to 'providers'");
  expect(() => brokerWith([logged("a")]).container.resolve("a")).toThrow("after broker.start()");
});

describe("in a test broker", () => {
  const real = [logged("url"), logged("pool", ["url"])];

  test.each([
    [{ token: "pool", useValue: "fake" }, "fake", ["open url"]],
    [{ token: "pool", useFactory: () => Promise.resolve("fake") }, "fake", ["open url"]],
    [{ token: "url", useValue: "fake" }, "pool(fake)", ["open pool"]],
  ])("a later entry replaces one, which is never opened: %o", async (fake, source, opened) => {
    const broker = await createTestBroker({ services: [Orders], providers: [...real, fake] });
    afterTest(() => broker.stop());
    expect(await broker.call("orders.source")).toBe(source);
    expect(log).toEqual([...opened, "build"]);
  });

  test("a promise that nothing would await is refused", async () => {
    const providers = [{ token: "pool", useFactory: () => Promise.resolve("late") }];
    await expect(createTestBroker({ services: [Orders], providers })).rejects.toThrow("'async'");
  });
});
