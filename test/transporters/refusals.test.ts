import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import {
  askRedis,
  describeOnEachNats,
  describeWithServers,
  startNats,
  startRedis,
  until,
} from "../support";
import { afterTest, createNode, expectWorking, join, logged, returned, serve } from "./nodes";

const as = (type: string, { url }: { url: string }, login = "u:p@") => ({
  type,
  options: { url: url.replace("//", `//${login}`), pingInterval: 50, maxPingOut: 200 },
});

describeOnEachNats("refusals", (version) => {
  const account = (permissions: string, password = "p") =>
    `authorization { users: [{ user: u, password: ${password}, permissions: { ${permissions} } }] }`;

  test("a denied message is reported with the server's reason, until it is allowed", async () => {
    const server = await serve(startNats, { ...version, config: account("publish: { deny: t }") });
    const node = await join(as("NATS", server));
    const heard = await node.listen("t");
    node.transporter.publish("t", "1", "1");
    await node.send("t", "2");
    const error = { type: "TRANSPORTER_DENIED", message: /Permissions Violation for Publish/ };
    expect(node.refused.map(({ topic }) => topic)).toEqual(["t", "t"]);
    expect(node.refused[0]!.error).toMatchObject({ type: error.type, retryable: false });
    expect(node.lines.filter((line) => error.message.test(line))).toHaveLength(1);
    server.reload(account(""));
    await until(() => node.send("t", "3").then(() => heard.length > 0));
    expect([heard, node.changes, node.undelivered]).toEqual([["3"], [], []]);
  });

  test.each([undefined, "queue"])(
    "a subscription that is withdrawn is logged, and returns when it is allowed (queue %p)",
    async (queue) => {
      const server = await serve(startNats, { ...version, config: account("") });
      const node = await join(as("NATS", server));
      const heard = await node.listen("t", queue);
      server.reload(account("subscribe: { deny: t }"));
      await logged(node, /^error.*subscribe to 't': Permissions Violation/);
      server.reload(account(""));
      await returned(node);
      await node.send("t", "1");
      expect(heard).toEqual(["1"]);
    },
  );

  test("a subscription past max_subscriptions is named, and is made once there is room", async () => {
    const server = await serve(startNats, { ...version, config: "max_subscriptions: 3" });
    const node = await join(as("NATS", server, ""));
    const heard: string[] = [];
    const [leave] = ["a", "b", "c"].map((topic) =>
      node.transporter.subscribe(topic, () => heard.push(topic)),
    );
    await expect(node.transporter.flush()).rejects.toThrow(/'c': maximum subscriptions exceeded/);
    await leave!();
    await returned(node);
    for (const topic of ["a", "b", "c"]) await node.send(topic, "");
    expect(heard).toEqual(["b", "c"]);
  });

  test("a login that stops being valid is logged, and tried until it is valid again", async () => {
    const server = await serve(startNats, { ...version, config: account("") });
    const node = await join(as("NATS", server));
    server.reload(account("", "other"));
    await logged(node, /Cannot reach.*Authorization Violation/);
    server.reload(account(""));
    await returned(node);
    await expectWorking(node);
  });

  test("a login that expires is asked for afresh", async () => {
    const config = (token: string) => `authorization { token: ${token} }`;
    const server = await serve(startNats, { ...version, config: config("first") });
    let token = "first";
    const options = { url: server.url, authenticator: () => ({ auth_token: token }) };
    const node = await join({ type: "NATS", options });
    server.reload(config((token = "second")));
    await returned(node);
    await expectWorking(node);
  });
});

describeWithServers("refusals of Redis", () => {
  const args = ["--user", "u", "on", ">p", "~*", "&*", "+@all"];

  test("-MISCONF after a failed snapshot is logged, and messages flow on", async () => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-snapshot-"));
    afterTest(() => fs.rmSync(folder, { recursive: true, force: true }));
    const server = await serve(startRedis, { args: ["--dir", folder, "--save", "3600 1"] });
    const node = await join(as("Redis", server, ""));
    fs.rmSync(folder, { recursive: true });
    await askRedis(server, "BGSAVE");
    await logged(node, /^warn.*MISCONF/);
    await expectWorking(node);
    await expectWorking(await join(server.url));
    node.transporter.publish("nobody", "", "1");
    await node.transporter.flush();
    expect([node.changes, node.undelivered]).toEqual([[], ["1"]]);
  });

  test("messages flow while the server is out of memory, and while it loads its data", async () => {
    const slowly = ["--key-load-delay", "20000", "--loading-process-events-interval-bytes", "1024"];
    const server = await serve(startRedis, {
      args: ["--enable-debug-command", "yes", "--rdbcompression", "no", ...slowly],
    });
    const file = (await askRedis(server, "CONFIG", "GET", "dbfilename")) as string[];
    afterTest(() => fs.rmSync(path.join(os.tmpdir(), file[1]!), { force: true }));
    const node = await join(as("Redis", server, ""));
    await askRedis(server, "DEBUG", "POPULATE", 5000, "key", 2000);
    await askRedis(server, "CONFIG", "SET", "maxmemory", 1);
    await expect(askRedis(server, "SET", "a", 1)).rejects.toThrow(/^OOM/);
    await expectWorking(node);
    askRedis(server, "DEBUG", "RELOAD").catch(() => {});
    await logged(node, /^warn.*LOADING/);
    await expectWorking(await join(server.url));
    expect(node.changes).toEqual([]);
  });

  test("a server that is busy with a script is waited for", async () => {
    const server = await serve(startRedis, { args: ["--busy-reply-threshold", "10"] });
    const node = await join(as("Redis", server, ""));
    askRedis(server, "EVAL", "while true do end", 0).catch(() => {});
    await logged(node, /Lost the connection.*BUSY/);
    await askRedis(server, "SCRIPT", "KILL");
    await returned(node);
    await expectWorking(node);
  });

  test("a denied message is reported with its topic, until it is allowed", async () => {
    const server = await serve(startRedis, { args: [...args, "-publish"] });
    const node = await join(as("Redis", server));
    await node.send("t", "1");
    expect(node.refused).toMatchObject([
      { topic: "t", error: { code: 403, message: expect.stringContaining("NOPERM") } },
    ]);
    await askRedis(server, "ACL", "SETUSER", "u", "+publish");
    await expectWorking(node);
    expect(node.changes).toEqual([]);
  });

  test("a channel that is withdrawn is logged, and returns when it is allowed", async () => {
    const server = await serve(startRedis, { args });
    const node = await join(as("Redis", server));
    const lists = [await node.listen("t"), await node.listen("t")];
    await askRedis(server, "ACL", "SETUSER", "u", "resetchannels");
    await logged(node, /^error.*subscribe to 't': NOPERM/);
    await returned(node);
    await askRedis(server, "ACL", "SETUSER", "u", "&*");
    await logged(node, /now lets this node listen to t/);
    await node.send("t", "1");
    expect(lists).toEqual([["1"], ["1"]]);
  });

  test("an account that is removed is logged, and tried until it is back", async () => {
    const server = await serve(startRedis, { args });
    const node = await join(as("Redis", server));
    await askRedis(server, "ACL", "DELUSER", "u");
    await logged(node, /Cannot reach.*WRONGPASS/);
    await askRedis(server, "ACL", "SETUSER", ...args.slice(1));
    await returned(node);
    await expectWorking(node);
  });

  test("an account without INFO still learns that nobody listens", async () => {
    const server = await serve(startRedis, { args: [...args, "-@dangerous"] });
    const node = await createNode(as("Redis", server)).connect();
    node.transporter.publish("nobody", "", "1");
    await node.transporter.flush();
    expect(node.undelivered).toEqual(["1"]);
  });
});
