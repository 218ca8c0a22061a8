import type { Transporters } from "../../src/transporters";
import { describeWithServers, startNats, startRedis, type TestServer } from "../support";
import { breakableOn, conformance, MAX_PAYLOAD } from "./conformance";
import { join } from "./nodes";

describe("memory", () => {
  const option = () => ({ type: "memory", options: { maxPayload: MAX_PAYLOAD } });
  conformance({
    option,
    hasQueueGroups: true,
    async breakable() {
      const node = await join(option());
      const memory = node.transporter as InstanceType<typeof Transporters.Memory>;
      return { node, cut: () => memory.cut(), restore: () => memory.restore() };
    },
  });

  test("networks of different names do not hear each other", async () => {
    const [a, b, c] = await Promise.all(["memory://a", "memory://a", "memory://b"].map(join));
    const lists = [await b.listen("t"), await c.listen("t")];
    await a.send("t", "1");
    expect(lists).toEqual([["1"], []]);
  });
});

function serverConformance(type: "NATS" | "Redis", start: () => Promise<TestServer>) {
  describeWithServers(type, () => {
    let server: TestServer;
    beforeAll(async () => void (server = await start()));
    afterAll(() => server.stop());
    const limit = type === "Redis" ? { maxPayload: MAX_PAYLOAD } : {};
    conformance({
      option: () => ({ type, options: { url: server.url, ...limit } }),
      hasQueueGroups: type === "NATS",
      breakable: () => breakableOn(server),
    });
  });
}

serverConformance("NATS", () => startNats({ config: `max_payload: ${MAX_PAYLOAD}` }));
serverConformance("Redis", startRedis);
