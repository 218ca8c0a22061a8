import { inspect } from "node:util";
import { describeUnless, freePort, until } from "../support";
import { RABBIT_MISSING, startRabbit } from "../support/brokers/rabbit";
import { URL_LOGIN } from "../support/brokers/server-process";
import { breakableOn, conformance, MAX_PAYLOAD } from "./conformance";
import { amongIsomerNodes, besideMoleculer, SLOW, startBroker } from "./message-broker";
import { createNode, expectWorking, join, proxyFor, returned } from "./nodes";

const amqp = (options: object) => ({ type: "AMQP", options });
const SERVER_LIMIT = 5_000_000;

describeUnless(RABBIT_MISSING, "AMQP", () => {
  let server: Awaited<ReturnType<typeof startRabbit>>;
  let mqttPort: number;
  beforeAll(async () => {
    mqttPort = await freePort();
    server = await startRabbit(
      `max_message_size = ${SERVER_LIMIT}`,
      `mqtt.listeners.tcp.1 = 127.0.0.1:${mqttPort}`,
    );
  }, SLOW);
  afterAll(() => server.kill());

  conformance({
    option: () => amqp({ url: server.url, maxPayload: MAX_PAYLOAD }),
    hasQueueGroups: true,
    hasQueueWildcards: false,
    breakable: () => breakableOn(server),
  });

  // Here because this is the one server at hand whose MQTT is older than version 5.
  test("the MQTT transporter falls back to version 3.1.1", async () => {
    const node = await join(`mqtt://${URL_LOGIN}@127.0.0.1:${mqttPort}`);
    const heard = await node.listen("check");
    await node.send("check", "1");
    await until(() => heard.length === 1);
  });

  test("takes the next URL when one does not answer", async () => {
    const { proxy, url } = await proxyFor(server);
    proxy.treat = () => "close";
    await expectWorking(await join(amqp({ url: `${url};${server.url}` })));
  });

  test("a half-dead connection does not keep a share of the node's messages", async () => {
    const { proxy, url } = await proxyFor(server);
    const node = await join(amqp({ url, pingInterval: 300, maxPingOut: 3 }));
    const heard = await node.listen("MOL.REQ.half");
    proxy.drop("up");
    await returned(node);
    await (await join(server.url)).send("MOL.REQ.half", "1", "2", "3", "4");
    await until(() => heard.length === 4);
  });

  test("learns the server's limit from the first message that passes it", async () => {
    const node = await join(amqp({ url: server.url, maxPayload: 2 * SERVER_LIMIT }));
    const send = () => node.transporter.publish("MOL.REQ.big", Buffer.alloc(SERVER_LIMIT + 1));
    send();
    await returned(node);
    expect(send).toThrow(`limit of ${SERVER_LIMIT}`);
  });

  test("with disableBalancer, a group hears an event once, by name or by pattern", async () => {
    const heard: string[] = [];
    const hear = (name: string) => ({ [name]: () => void heard.push(name) });
    const options = { transporter: server.url, namespace: "patterns", disableBalancer: true };
    const services = [
      { name: "both", events: { ...hear("user.new"), ...hear("user.*") } },
      { name: "wild", events: hear("**.new") },
    ];
    const [sender] = await Promise.all([
      startBroker({ ...options, nodeID: "sender" }),
      ...["a", "b"].map((nodeID) => startBroker({ ...options, nodeID }, ...services)),
    ]);
    await sender.waitForServices(["both", "wild"], 15_000);
    await sender.emit("user.new");
    await sender.emit("user.old");
    await until(() => heard.length >= 4);
    await sender.ping(["a", "b"], 15_000);
    expect(heard.sort()).toEqual(["**.new", "user.*", "user.*", "user.new"]);
  });

  describe("TLS and credentials", () => {
    const secure = (login: string, path = "", socketOptions: object = { ca: server.ca }) =>
      amqp({ url: `amqps://${login}@127.0.0.1:${server.securePort}${path}`, socketOptions });

    test("work, and stay out of the log", async () => {
      const node = await join(secure(URL_LOGIN, "/%2F?heartbeat=10"));
      await expectWorking(node);
      expect(node.lines.join() + inspect(node.transporter, { depth: 6 })).not.toContain("s3cret");
    });

    test("a wrong password, virtual host or certificate stops the start", async () => {
      const connect = (option: unknown) => expect(createNode(option).connect()).rejects;
      await connect(secure("isomer:s3cret")).toThrow(/^(?!.*s3cret).*ACCESS.REFUSED/);
      await connect(secure(URL_LOGIN, "/other")).toThrow(/virtual host|vhost/);
      await connect(secure(URL_LOGIN, "", {})).toThrow(/self.signed/);
    });

    test("a missing right is reported, and the connection stays up", async () => {
      const node = await join(server.url);
      await expect(node.listen("secret")).rejects.toMatchObject({ code: 403 });
      await node.send("secret", "1");
      await expectWorking(node);
      expect([node.refused, node.changes]).toMatchObject([[{ topic: "secret" }], []]);
    });
  });

  // By default, Moleculer runs one request at a time.
  const option = (isMoleculer: boolean) =>
    amqp({ url: server.url, eventTimeToLive: 60_000, ...(isMoleculer && { prefetch: 100 }) });
  besideMoleculer("balanced by the nodes", option);
  besideMoleculer("balanced by the server", option, true);
  amongIsomerNodes(() => server, { noticesKillWithin: 10_000 });
});
