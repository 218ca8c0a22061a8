import { createServer } from "node:http";
import { type AddressInfo } from "node:net";
import { Readable } from "node:stream";
import { deferred, until } from "../support";
import { failureOf, PLACES, startBroker, startPair } from "../support/topology";

const endless = () => new Readable({ read() {} });
const refusing = { name: "s", actions: { save: () => Promise.reject(new Error("No room")) } };

describe.each(PLACES)("with a %s handler", (place) => {
  test("the source is destroyed if the handler fails", async () => {
    const { caller } = await startPair(place, [refusing]);
    const [option, params] = [endless(), endless()];
    await failureOf(caller.call("s.save", {}, { stream: option }));
    await failureOf(caller.call("s.save", params));
    await until(() => option.destroyed && params.destroyed, 2000);
  });

  test("a source that fails before the handler reads it fails the call, not the process", async () => {
    const stream = endless();
    const closed = new Promise((resolve) => stream.once("close", resolve));
    const { caller } = await startPair(place, [
      { name: "s", actions: { save: (ctx) => closed.then(() => ctx.stream!.toArray()) } },
    ]);
    const failure = failureOf(caller.call("s.save", {}, { stream }));
    stream.destroy(new Error("No such file"));
    expect((await failure).message).toContain("No such file");
  });

  test("a stream that is returned too late is destroyed", async () => {
    const [answer, stream] = [deferred<Readable>(), endless()];
    const read = jest.fn(() => answer.promise);
    const { caller } = await startPair(place, [{ name: "s", actions: { read } }]);
    const controller = new AbortController();
    const failure = failureOf(caller.call("s.read", {}, { signal: controller.signal }));
    await until(() => read.mock.calls.length);
    controller.abort();
    await failure;
    answer.resolve(stream);
    await until(() => stream.destroyed, 2000);
  });
});

test("an HTTP request can still be answered after a local handler refused it", async () => {
  const broker = await startBroker([refusing]);
  const server = createServer((request, response) => {
    broker.call("s.save", request).catch((error) => response.end(error.message));
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  try {
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    expect(await (await fetch(url, { method: "POST", body: "x" })).text()).toBe("No room");
  } finally {
    server.closeAllConnections();
    server.close();
  }
});
