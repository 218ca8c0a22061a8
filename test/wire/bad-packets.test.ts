import type { ServiceSchema } from "isomerjs";
import { until } from "../support";
import { onEveryTransporter, settle, useNetwork } from "../support/networks";

const echo: ServiceSchema = { name: "echo", actions: { it: (ctx) => ctx.params } };
const request = (id: string, fields: object = {}) => ({
  id,
  action: "echo.it",
  params: id,
  ...fields,
});

onEveryTransporter((network) => {
  test("malformed packets are dropped, with few log lines, and the next call works", async () => {
    const node = await network.start("node", echo);
    const raw = await network.raw();
    const topics = [
      "REQ.node",
      "RES.node",
      "EVENT.node",
      "INFO",
      "PING",
      "PONG.node",
      "EVICT",
      "FRAME.node",
    ];
    for (let round = 0; round < 20; round++) {
      for (const topic of topics) {
        for (const text of ["", "{secret", "null", "7", "[]", "{}"]) raw.publish(topic, text);
        raw.send(topic, {});
        raw.send(topic, { id: 7, action: [], event: {}, services: "x", time: "now", success: 1 });
        raw.send(topic, request("future", { ver: "9" }));
      }
      for (const wrong of [
        { meta: [] },
        { headers: 1 },
        { level: "1" },
        { timeout: "soon" },
        { stream: true },
      ]) {
        raw.send("REQ.node", request("wrong", wrong));
      }
    }
    raw.send("REQ.node", request("good"));
    await raw.next("RES");
    expect(raw.packets("RES")).toMatchObject([{ id: "good", success: true, data: "good" }]);
    expect(node.warnings()).toHaveLength(4);
    expect(node.warnings().join()).not.toContain("secret");
  });

  test("a name with a space or a line break never becomes part of a subject", async () => {
    const node = await network.start({ nodeID: "node", disableBalancer: true }, echo);
    const publish = jest.spyOn(node.transporter, "publish");
    const raw = await network.raw();
    const names = ["a b", "a\r\nb", "a\tb", "a..b", "a.*", ">", "", "x".repeat(600)];
    for (const name of names) {
      for (const topic of ["DISCOVER", "HEARTBEAT", "PING", "REQ.node"]) {
        raw.send(topic, { ...request("bad"), time: 1, sender: name });
      }
      raw.publish("FRAME.node", `1 text ${name.replace(" ", "\t").replace("\n", "")}\nP{"time":1}`);
      await expect(node.call(name)).rejects.toMatchObject({ type: "INVALID_ACTION_NAME" });
      await expect(node.emit(name)).rejects.toMatchObject({ type: "INVALID_EVENT_NAME" });
      await expect(node.ping(name)).rejects.toMatchObject({ code: 400 });
    }
    const actions = Object.fromEntries([...names, "raw.fine"].map((name) => [name, { name }]));
    raw.send("INFO", { services: [{ name: "raw", actions, events: { news: { group: "a b" } } }] });
    await node.waitForServices("raw");
    await node.emit("news");
    raw.send("REQ.node", request("good"));
    await raw.next("RES");

    const offered = node.registry.getActionList({ skipInternal: true }).map(({ name }) => name);
    expect(offered.sort()).toEqual(["echo.it", "raw.fine"]);
    expect(publish.mock.calls.map(([topic]) => topic.replace(/^[^.]+\./, ""))).toEqual(["RES.raw"]);
    expect(node.warnings().join()).not.toMatch(/\n|Lost the connection/);
  });
});

describe("limits and neighbours", () => {
  const network = useNetwork();

  test("one bad packet does not spoil the others in its frame", async () => {
    await network.start("node", echo);
    const raw = await network.raw();
    const good = (id: string) => `Q${JSON.stringify(request(id))}`;
    const lines = [good("a"), "Q{", good("b"), "Z{}", "", 'Q{"id":1}', "Qnull", good("c")];
    raw.publish("FRAME.node", `1 text raw\n${lines.join("\n")}`);
    const answered = () =>
      raw.messages.flatMap(({ data }) => data.toString().match(/(?<="data":")\w/g) ?? []);
    await until(() => answered().length === 3);
    expect(answered()).toEqual(["a", "b", "c"]);
  });

  test.each(["JSON", "MsgPack", "CBOR"])(
    "%s: one call that cannot travel fails alone",
    async (serializer) => {
      await network.start({ nodeID: "node", serializer }, echo);
      const caller = await network.start({ nodeID: "caller", serializer });
      const circular: any = {};
      circular.self = circular;
      let deep: unknown = 1;
      for (let level = 0; level < 300; level++) deep = [deep];
      const large = "é".repeat(400_000);
      const params = [1, circular, large, "x".repeat(2 ** 21), large, deep, 2];
      const outcomes = await Promise.all(
        params.map((value) => caller.call("echo.it", value).catch((error) => error.type)),
      );
      expect(outcomes.map((outcome) => (outcome === large ? "large" : outcome))).toEqual([
        ...[1, "SERIALIZATION_ERROR", "large", "PAYLOAD_TOO_LARGE", "large"],
        ...[expect.stringMatching(/TOO_DEEP|SERIALIZATION/), 2],
      ]);
    },
  );

  test("an answer is taken only from the node that was asked", async () => {
    const caller = await network.start("caller");
    const [asked, other] = [await network.raw(), await network.raw("other")];
    asked.announce(["raw.get"]);
    const answer = caller.waitForServices("raw").then(() => caller.call("raw.get"));
    const { id } = await asked.next("REQ");
    other.send("RES.caller", { id, success: true, data: "other" });
    asked.send("RES.caller", { id, success: true, data: "asked" });
    expect(await answer).toBe("asked");
  });

  test("a node with another serializer is logged with the option's name", async () => {
    const node = await network.start("node");
    await network.start({ nodeID: "other", serializer: "CBOR" });
    await settle(node);
    expect(node.warnings()).toEqual([expect.stringContaining("'serializer'")]);
  });
});
