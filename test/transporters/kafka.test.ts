import { inspect } from "node:util";
import { FetchSession } from "../../src/transporters/kafka/fetch-session";
import { describeUnless, startProxy } from "../support";
import { KAFKA_MISSING, startKafka } from "../support/brokers/kafka";
import { LOGIN } from "../support/brokers/server-process";
import { breaking, conformance, MAX_PAYLOAD } from "./conformance";
import { amongIsomerNodes, besideMoleculer, SLOW } from "./message-broker";
import { afterTest, createNode, expectWorking, join } from "./nodes";

const kafka = (options: object) => ({ type: "Kafka", options });

test("a fetch names the partitions that have moved, and all when the server has no session", () => {
  const session = new FetchSession();
  let positions = [{ offset: 0n }, { offset: 0n }];
  const next = (errorCode: number, sessionId: number) => {
    expect(session.accepts({ errorCode, sessionId })).toBe(true);
    positions[0]!.offset++;
    return [session.changed(positions).length, session.id, session.epoch];
  };
  expect(session.changed(positions)).toHaveLength(2);
  expect(next(0, 7)).toEqual([1, 7, 1]);
  expect(next(0, 7)).toEqual([1, 7, 2]);
  expect(next(70, 0)).toEqual([2, 0, 0]);
  expect(next(0, 0)).toEqual([2, 0, 0]);
  positions = [...positions, { offset: 5n }];
  expect(next(0, 8)).toEqual([3, 8, 0]);
  expect(session.accepts({ errorCode: 31, sessionId: 0 })).toBe(false);
});

describeUnless(KAFKA_MISSING, "Kafka", () => {
  let server: Awaited<ReturnType<typeof startKafka>>;
  beforeAll(async () => void (server = await startKafka()), SLOW);
  afterAll(() => server.kill());

  conformance({
    option: () => kafka({ url: server.url, maxPayload: MAX_PAYLOAD }),
    hasQueueGroups: false,
    reportsUndelivered: false,
    ordersTopics: false,
    async breakable() {
      const proxy = await startProxy(server.proxiedPort, server.proxyPort);
      afterTest(() => proxy.stop());
      return { node: await join(`kafka://127.0.0.1:${proxy.port}`), ...breaking(proxy) };
    },
  });

  test("the default limit fits the server's, and passing the server's is reported", async () => {
    const [node, bold] = [
      await join(server.url),
      await join(kafka({ url: server.url, maxPayload: 2e6 })),
    ];
    const heard = await node.listen("large");
    await bold.send("large", "x".repeat(2e6));
    await node.send("large", "x".repeat(1e6), "x".repeat(1e6));
    expect(heard.map(({ length }) => length)).toEqual([1e6, 1e6]);
    expect(bold.refused[0]!.error.message).toContain("MESSAGE_TOO_LARGE");
  });

  test("reads compressed batches", async () => {
    await expectWorking(await join(kafka({ url: server.url, producer: { compression: "gzip" } })));
  });

  describe("TLS and credentials", () => {
    const secure = (options: object) =>
      kafka({ bootstrapBrokers: [`127.0.0.1:${server.securePort}`], ...options });
    const sasl = { mechanism: "PLAIN", ...LOGIN };

    test("work, also in Moleculer's places, and stay out of the log", async () => {
      const each = { tls: { ca: server.ca }, sasl };
      for (const options of [each, { producer: each, consumer: each, admin: each }]) {
        const node = await join(secure(options));
        await expectWorking(node);
        expect(node.lines.join() + inspect(node.transporter, { depth: 6 })).not.toContain("s3cret");
      }
    });

    test("a wrong password or an unknown certificate stops the start", async () => {
      const wrong = secure({ tls: { ca: server.ca }, sasl: { ...sasl, password: "s3cret" } });
      await expect(createNode(wrong).connect()).rejects.toThrow(/^(?!.*s3cret).*authentication/);
      await expect(createNode(secure({ tls: {}, sasl })).connect()).rejects.toThrow(/self.signed/);
    });
  });

  besideMoleculer("on its topics", () => server.url);
  const options = { heartbeatInterval: 0.5, heartbeatTimeout: 3 };
  amongIsomerNodes(() => server, { noticesKillWithin: 20_000, options });
});
