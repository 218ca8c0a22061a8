import { createTestBroker, createTestCluster } from "isomerjs/testing";

const error = new TypeError("Oops");
const fail = () => Promise.reject(error);
const services = [{ name: "mail", events: { "order.*": fail } }];

let printed: jest.SpyInstance;
beforeEach(() => void (printed = jest.spyOn(console, "error").mockImplementation(() => {})));
afterEach(() => printed.mockRestore());

test.each([
  [{}, 2],
  [{ logger: false }, 0],
])("with %j, failures are listed and %i are printed", async (options, count) => {
  const broker = await createTestBroker({ services, ...options });
  await broker.on("paid", fail).emit("order.placed");
  await broker.emit("paid");
  await broker.idle();
  await broker.stop();
  expect(broker.failures).toEqual([
    { event: "order.placed", service: "mail", error },
    { event: "paid", service: undefined, error },
  ]);
  expect(printed.mock.calls.filter((args) => args.includes(error))).toHaveLength(count);
});

test("a strict broker rejects idle(), or else stop(), once for a failure", async () => {
  const broker = await createTestBroker({ services, strict: true });
  await broker.emit("order.placed");
  await expect(broker.idle()).rejects.toMatchObject({ type: "EVENT_HANDLER_FAILED", cause: error });
  await broker.idle();
  await broker.emit("order.paid");
  await expect(broker.stop()).rejects.toThrow("'mail' failed on the event 'order.paid': Oops");
  expect(broker.state).toBe("stopped");
});

test("so does a strict cluster", async () => {
  const cluster = await createTestCluster({ a: { services }, b: {} }, { strict: true });
  await cluster.nodes.b.emit("order.placed");
  await expect(cluster.idle()).rejects.toThrow("Oops");
  await cluster.stop();
});
