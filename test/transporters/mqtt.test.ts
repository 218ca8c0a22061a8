import { inspect } from "node:util";
import { describeUnless, freePort, until } from "../support";
import { MOSQUITTO_MISSING, startMosquitto } from "../support/brokers/mosquitto";
import { LOGIN, URL_LOGIN } from "../support/brokers/server-process";
import { breakableOn, conformance, MAX_PAYLOAD } from "./conformance";
import { amongIsomerNodes, besideMoleculer } from "./message-broker";
import { afterTest, createNode, expectWorking, join } from "./nodes";

const mqtt = (options: object) => ({ type: "MQTT", options });

describeUnless(MOSQUITTO_MISSING, "MQTT", () => {
  let server: Awaited<ReturnType<typeof startMosquitto>>;
  beforeAll(async () => void (server = await startMosquitto("max_queued_messages 100000")));
  afterAll(() => server.kill());

  for (const qos of [0, 1]) {
    describe(`with QoS ${qos}`, () => {
      conformance({
        option: () => mqtt({ url: server.url, maxPayload: MAX_PAYLOAD, qos }),
        hasQueueGroups: false,
        breakable: () => breakableOn(server),
      });
    });
  }

  test.each([{ protocolVersion: 4 }, { qos: 2 }])("works with %j", async (options) => {
    const node = await join(mqtt({ url: server.url, ...options }));
    const heard = await node.listen("t");
    await node.send("t", ...Array(100).fill("1"));
    await until(() => heard.length === 100);
    expect(node.transporter.reportsUndelivered).toBe(false);
  });

  test.each([4, 5])(
    "carries each size at which the length takes another byte, in version %d",
    async (protocolVersion) => {
      const near = (size: number) => Array.from({ length: 8 }, (_, less) => size - less);
      const sizes = [0, ...near(2 ** 7), ...near(2 ** 14), ...near(2 ** 21)];
      const node = await join(mqtt({ url: server.url, protocolVersion }));
      const heard = await node.listen("é");
      await node.send("é", ...sizes.map((size) => "x".repeat(size)));
      await until(() => heard.length === sizes.length);
      expect(heard.map(({ length }) => length)).toEqual(sizes);
    },
  );

  test("works over WebSocket", async () => {
    const port = await freePort();
    const listener = [`listener ${port} 127.0.0.1`, "protocol websockets", "socket_domain ipv4"];
    const web = await startMosquitto(...listener, "allow_anonymous true");
    afterTest(() => web.kill());
    await expectWorking(await join(mqtt({ url: `ws://127.0.0.1:${port}` })));
  });

  test("a last will makes the next message ask whether anybody listens", async () => {
    const { node: dying, cut } = await breakableOn(server);
    const node = await join(server.url);
    await dying.listen("t");
    node.transporter.publish("t", "", "1.1");
    await node.transporter.flush();
    cut();
    await until(async () => {
      node.transporter.publish("t", "", "1.2");
      await node.transporter.flush();
      return node.undelivered.length > 0;
    });
    expect(node.undelivered).toEqual(["1.2"]);
  });

  test("keeps to the limit that the server announces", async () => {
    const small = await startMosquitto("max_packet_size 10000");
    afterTest(() => small.kill());
    const node = await join(small.url);
    const { maxPayload } = node.transporter;
    expect(() => node.transporter.publish("t", Buffer.alloc(10_000))).toThrow(/limit of 9744/);
    expect(() => node.transporter.publish("t".repeat(500), Buffer.alloc(maxPayload))).toThrow(
      /limit/,
    );
    const heard = await node.listen("t");
    await node.send("t", "x".repeat(maxPayload));
    expect([heard[0]!.length, node.changes]).toEqual([maxPayload, []]);
  });

  describe("TLS and credentials", () => {
    const secure = (login: string, options: object = { ca: server.ca }) =>
      mqtt({ url: `mqtts://${login}@127.0.0.1:${server.securePort}`, ...options });

    test("work, and stay out of the log", async () => {
      const node = await join(secure(URL_LOGIN));
      await expectWorking(node);
      await expectWorking(
        await join(mqtt({ host: "127.0.0.1", port: server.securePort, ca: server.ca, ...LOGIN })),
      );
      expect(node.lines.join() + inspect(node.transporter, { depth: 6 })).not.toContain("s3cret");
    });

    test("a wrong password or an unknown certificate stops the start", async () => {
      await expect(createNode(secure("isomer:s3cret")).connect()).rejects.toThrow(
        /^(?!.*s3cret).*Not authorized/,
      );
      await expect(createNode(secure(URL_LOGIN, {})).connect()).rejects.toThrow(/self.signed/);
    });

    test("a message that the account may not send is reported", async () => {
      const node = await join(secure(URL_LOGIN));
      node.transporter.publish("secret", "", "1.1");
      await node.transporter.flush();
      expect(node.refused).toMatchObject([{ topic: "secret", error: { code: 403 } }]);
    });
  });

  besideMoleculer("with a topicSeparator", () =>
    mqtt({ host: "127.0.0.1", port: server.port, topicSeparator: "/" }),
  );
  amongIsomerNodes(() => server, { noticesKillWithin: 10_000 });
});
