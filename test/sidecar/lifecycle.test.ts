import { deferred, until } from "../support";
import { echo, startOutside, startSidecar } from "./support";

test("is live while it starts, and holds a request until it is ready", async () => {
  const gate = deferred();
  const { broker, get, call } = await startSidecar({
    services: [{ ...echo, started: () => gate.promise }],
    start: false,
  });
  const started = broker.start();
  const early = call("echo.params", { params: 1 });
  expect([(await get("/live")).status, (await get("/ready")).status]).toEqual([200, 503]);
  gate.resolve();
  await started;
  expect([(await early).body.response, (await get("/ready")).status]).toEqual([1, 200]);
});

test("starts although one of its own services depends on a registration", async () => {
  const { broker, register } = await startSidecar({
    services: [{ ...echo, dependencies: "out" }],
    start: false,
  });
  const started = broker.start();
  expect((await register({ name: "out" })).status).toBe(200);
  await started;
  expect(broker.registry.hasService("echo")).toBe(true);
});

test("while it stops, finishes running calls and refuses new work", async () => {
  const gate = deferred<string>();
  const run = jest.fn(() => gate.promise);
  const { call, register, get, stop } = await startSidecar({
    services: [{ name: "s", actions: { run } }],
  });
  const running = call("s.run");
  await until(() => run.mock.calls.length);
  const stopped = stop();
  const refused = [await get("/ready"), await call("s.run"), await register({ name: "t" })];
  expect(refused.map(({ status }) => status)).toEqual([503, 503, 503]);
  gate.resolve("done");
  expect((await running).body.response).toBe("done");
  await stopped;
});

test("past the grace period, answers its callers and lets go of silent handlers", async () => {
  const outside = await startOutside();
  const { call, register, stop, broker } = await startSidecar({
    options: { gracefulStopTimeout: 50 },
  });
  await register({ name: "s", actions: { run: outside.url }, events: { e: outside.url } });
  const running = call("s.run");
  for (let n = 0; n < 40; n++) await broker.emit("e");
  await until(() => outside.received.length === 33);
  await stop();
  expect((await running).status).toBe(502);
  await until(() => outside.counts.aborted === 33);
  await broker.idle();
  expect(outside.counts.connections).toBe(33);
});
