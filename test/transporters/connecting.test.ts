import { execFile } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import path from "node:path";
import { inspect, promisify } from "node:util";
import { connect } from "nats";
import {
  describeWithServers,
  makeCertificate,
  startNats,
  startRedis,
  startRedisSentinel,
  until,
} from "../support";
import { afterTest, createNode, expectWorking, join, type Node, proxyFor, serve } from "./nodes";

const PASSWORD = "p@ss:w/rd,hunter2";

const warning = (node: Node) => until(() => node.lines.find((line) => line.startsWith("warn")));

describeWithServers("with a real server", () => {
  let certificate: ReturnType<typeof makeCertificate>;
  beforeAll(() => void (certificate = makeCertificate()));
  afterAll(() => certificate.remove());

  describe.each([
    ["NATS", startNats],
    ["Redis", startRedis],
  ])("%s", (type, start) => {
    test.each([undefined, "shop"])(
      "logs in, or rejects with the reason (user %p)",
      async (user) => {
        const server = await serve(start, { user, password: PASSWORD });
        await expectWorking(await join(server.url));
        const apart =
          type === "Redis"
            ? { username: user, password: PASSWORD }
            : user
              ? { user, pass: PASSWORD }
              : { token: PASSWORD };
        const bare = server.url.replace(/\/\/.*@/, "//");
        await expectWorking(await join({ type, options: { url: bare, ...apart } }));

        for (const url of [server.url.replace("hunter2", "hunter23"), bare]) {
          const node = createNode(url);
          const error = await node.connect().catch((reason) => reason);
          expect(error.message).toMatch(/127\.0\.0\.1:\d+.*(Authorization|WRONGPASS|NOAUTH)/);
          expect(inspect([error, node], { depth: 20 })).not.toContain("hunter2");
        }
      },
    );

    test("speaks TLS, and rejects a certificate that it cannot trust", async () => {
      const { url } = await serve(start, { tls: certificate });
      const tls = { ca: certificate.ca };
      await expectWorking(await join({ type, options: { url, tls } }));
      await expect(join(url)).rejects.toThrow(/self.signed certificate/);
      await expect(
        join({ type, options: { url, tls: { ...tls, servername: "other.test" } } }),
      ).rejects.toThrow(/does not match/);
    });

    test("never falls back to plain text when TLS is demanded", async () => {
      const { url } = await serve(start);
      const node = createNode({ type, options: { url, tls: true, connectTimeout: 300 } });
      const outcome = node.connect().catch((error) => node.lines.push(`warn: ${error.message}`));
      expect(await warning(node)).toMatch(/does not offer TLS|no answer/);
      await node.transporter.disconnect();
      await outcome;
      expect(node.lines.join()).not.toContain("Connected");
    });

    test("waits for an unreachable server, and logs its address but no password", async () => {
      const server = await serve(start, { user: "shop", password: PASSWORD });
      await server.kill();
      const node = createNode(server.url);
      const connecting = node.connect();
      expect(await warning(node)).toMatch(`127.0.0.1:${server.port}`);
      await server.restart();
      await expectWorking(await connecting);
      expect(node.lines.filter((line) => line.startsWith("warn"))).toHaveLength(1);
      expect(node.lines.join()).not.toContain("hunter2");
      expect(node.changes).toEqual([]);
    });

    test("subscribes again after the server restarts", async () => {
      const server = await serve(start);
      const [a, b] = await Promise.all([join(server.url), join(server.url)]);
      const heard = await b.listen("t");
      await server.restart();
      await until(() => [a, b].every(({ changes }) => changes.at(-1) === "reconnected"));
      await a.send("t", "1");
      await b.transporter.flush();
      expect(heard).toEqual(["1"]);
    });

    test("notices a server that hangs, and returns when it resumes", async () => {
      const server = await serve(start);
      const node = await join({ type, options: { url: server.url, pingInterval: 100 } });
      server.pause();
      // The server may answer once more before the signal takes effect.
      const error = await until(() => node.transporter.flush().catch((reason) => reason));
      expect(error.message).toMatch(/no answer to 4 pings/);
      server.resume();
      await until(() => node.changes.at(-1) === "reconnected");
      await expectWorking(node);
    });

    test("notices that its own bytes are lost while messages still arrive", async () => {
      const server = await serve(start);
      const { proxy, url } = await proxyFor(server);
      const node = await join({ type, options: { url, pingInterval: 50 } });
      const other = await join(server.url);
      const heard = await node.listen("t");
      proxy.drop("up");
      proxy.treat = () => "close";
      await until(() => other.send("t", "x".repeat(50_000)).then(() => node.changes.length > 0));
      expect(heard.length).toBeGreaterThan(1);
      expect(await warning(node)).toMatch(/no answer to 4 pings/);

      // Until it is back, it must not look dead.
      const { accepted } = proxy;
      await until(() => proxy.accepted > accepted);
      other.transporter.publish("t", "", "1");
      await other.transporter.flush();
      expect(other.undelivered).toEqual([]);
      const old = [...proxy.sockets];
      proxy.treat = () => "forward";
      await until(() => node.changes.length >= 2 && old.every(({ destroyed }) => destroyed));
    });

    test.each([false, "false", "0"])("speaks plain text with tls: %p", async (tls) => {
      const { url } = await serve(start);
      await expectWorking(await join({ type, options: { url, tls } }));
    });

    test("uses TLS, with a warning, if the URL asks for it and an option refuses it", async () => {
      const { url } = await serve(start, { tls: certificate });
      const node = createNode({ type, options: { url, tls: false } });
      await expect(node.connect()).rejects.toThrow(/self.signed certificate/);
      expect(await warning(node)).toMatch(/asks for TLS and 'tls' refuses it, so TLS is used/);
    });

    test("refuses to queue without bound for a server that hangs, and still disconnects", async () => {
      const server = await serve(start);
      const { transporter } = await join(server.url);
      server.pause();
      const megabyte = Buffer.alloc(1024 * 1024);
      expect(() => {
        for (let count = 0; count < 300; count++) transporter.publish("t", megabyte);
      }).toThrow(expect.objectContaining({ type: "QUEUE_FULL", retryable: true }));
      await transporter.disconnect();
    });

    test.each(["connected", "not reached yet", "refused", "silent"])(
      "the process ends by itself after disconnecting from a server that is %s",
      async (state) => {
        const server = await serve(start);
        if (state === "refused") await server.kill();
        if (state === "silent") server.pause();
        const hook = path.join(__dirname, "../support/register.cjs");
        const { stdout } = await promisify(execFile)(
          process.execPath,
          ["-r", hook, path.join(__dirname, "connect-and-leave.ts"), server.url, state],
          { timeout: 20_000 },
        );
        expect(stdout).toMatch(state === "connected" ? /^connected\n$/ : /stopped before/);
      },
    );
  });

  describe("Redis's two connections", () => {
    test.each([1, 2])(
      "number %d fails once while connecting: one subscription",
      async (failing) => {
        const server = await serve(startRedis);
        const { proxy, url } = await proxyFor(server);
        proxy.treat = (count) => (count === failing ? "close" : "forward");
        const node = createNode(url);
        const listener = jest.fn();
        node.transporter.subscribe("t", listener);
        await node.connect();
        await node.send("t", "1");
        expect(listener).toHaveBeenCalledTimes(1);
        expect([proxy.accepted > 2, node.changes]).toEqual([true, []]);
        await until(() => proxy.sockets.size === 2);
      },
    );

    test("nobody is reported as gone while its last messages are still on their way", async () => {
      const server = await serve(startRedis);
      const { proxy, url } = await proxyFor(server);
      const [node, leaver] = [await join(url), await join(server.url)];
      const heard = await node.listen("t");
      const sockets = [...proxy.sockets];
      const before = sockets.map(({ bytesWritten }) => bytesWritten);
      await leaver.send("t", "first");
      await until(() => heard.length === 1);
      const subscriber = sockets.find(({ bytesWritten }, n) => bytesWritten > before[n]!)!;
      subscriber.cork();
      await leaver.send("t", "last");
      node.transporter.publish("leaver", "", "1.1");
      // A flush reaches the listening connection only once the other has had its answers.
      const read = subscriber.bytesRead;
      const flushed = node.transporter.flush();
      await until(() => subscriber.bytesRead > read);
      expect(node.undelivered).toEqual([]);
      subscriber.uncork();
      await flushed;
      expect([heard, node.undelivered]).toEqual([["first", "last"], ["1.1"]]);
    });

    test.each([0, 1])("losing number %d later is one outage", async (lost) => {
      const { proxy, url } = await proxyFor(await serve(startRedis));
      const node = await join(url);
      const heard = await node.listen("t");
      [...proxy.sockets][lost]!.destroy();
      await until(() => node.changes.length === 2);
      await node.send("t", "1");
      expect([heard, node.changes]).toEqual([["1"], ["disconnected", "reconnected"]]);
      await until(() => proxy.sockets.size === 2);
    });
  });

  test("a Redis handshake that is given up, and then fails, raises no uncaught error", async () => {
    const node = createNode((await serve(startRedis, { tls: certificate })).url);
    // Leaves a socket that is closed on a timer open for long enough to hear the server's alert.
    const { setTimeout: original } = globalThis;
    const late = jest.spyOn(globalThis, "setTimeout");
    late.mockImplementation((run, delay) => original(run, delay || 50));
    afterTest(() => late.mockRestore());
    for (let turns = 0; turns < 24; turns++) {
      const outcome = node.connect().catch((error) => error.message);
      for (let turn = 0; turn < turns % 8; turn++) await new Promise(setImmediate);
      await node.transporter.disconnect();
      expect(await outcome).toMatch(/stopped before|self.signed/);
    }
  });

  test("NATS is spoken in plain text if TLS is optional and refused, and not at all if demanded", async () => {
    const optional = await serve(startNats, { tls: certificate, config: "allow_non_tls: true" });
    const demanding = await serve(startNats, { tls: certificate });
    const to = ({ port }: { port: number }, tls: unknown) =>
      join({ type: "NATS", options: { url: `nats://127.0.0.1:${port}`, tls } });
    await expectWorking(await to(optional, false));
    await expect(to(optional, undefined)).rejects.toThrow(/self.signed certificate/);
    await expect(to(demanding, "false")).rejects.toThrow(/demands TLS, which the option 'tls'/);
  });

  test("a Redis database that does not exist is refused", async () => {
    const { url } = await serve(startRedis);
    await expect(join(`${url}/99`)).rejects.toThrow(/DB index/);
  });

  test("Redis is found through Sentinel", async () => {
    const master = await serve(startRedis);
    const config = `sentinel monitor main 127.0.0.1 ${master.port} 1`;
    const { port } = await serve(startRedisSentinel, { config });
    const sentinels = [{ host: "127.0.0.1", port }];
    const node = await join({ type: "Redis", options: { sentinels, name: "main" } });
    const heard = await node.listen("t");
    await (await join(master.url)).send("t", "1");
    await until(() => heard.length === 1);
  });

  test("a NATS client of the user's that connects in the same tick keeps no socket open", async () => {
    const server = await serve(startNats);
    const { proxy, url } = await proxyFor(server);
    for (let jobs = 0; jobs < 5; jobs++) {
      const joining = join(url);
      for (let job = 0; job < jobs; job++) await Promise.resolve();
      await (await connect({ servers: server.url })).close();
      await (await joining).transporter.disconnect();
    }
    await until(() => proxy.sockets.size === 0);
  });

  test("a list of NATS servers is tried past a dead one, and used again after a loss", async () => {
    const [dead, first, second] = await Promise.all([1, 2, 3].map(() => serve(startNats)));
    await dead.kill();
    const urls = [dead.url, first.url, second.url];
    const node = await join({ type: "NATS", options: { servers: urls, noRandomize: true } });
    const heard = await node.listen("t");
    await first.kill();
    await until(() => node.changes.at(-1) === "reconnected");
    await (await join(urls.join(","))).send("t", "1");
    await until(() => heard.length === 1);
  });

  test("a NATS cluster's other members are found from the one that was given", async () => {
    const spare = await serve(startNats);
    await spare.kill();
    const route = `nats://127.0.0.1:${spare.port}`;
    const member = (...args: string[]) =>
      serve(startNats, { password: "token", args: ["--cluster_name", "c", "--cluster", ...args] });
    const first = await member(route);
    const second = await member("nats://127.0.0.1:-1", "--routes", route);
    const [node, other] = await Promise.all([join(first.url), join(second.url)]);
    const heard = await node.listen("t");
    await until(() => other.send("t", "routed").then(() => heard.length > 0));
    await node.transporter.flush();
    await first.kill();
    await until(() => node.changes.at(-1) === "reconnected");
    await other.send("t", "direct");
    await until(() => heard.includes("direct"));
  });

  test.each([
    [
      startNats,
      {
        config:
          'authorization { users: [{ user: u, password: p, permissions: { subscribe: { deny: "secret" }, publish: { deny: "secret" } } }] }',
      },
    ],
    [startRedis, { args: ["--user", "u", "on", ">p", "resetchannels", "&check", "+@all"] }],
  ])("a topic that the server denies is reported, and others work (%#)", async (start, options) => {
    const { url } = await serve(start, options);
    const node = await join(url.replace("//", "//u:p@"));
    await expect(node.listen("secret")).rejects.toThrow(/denied this node the right to subscribe/);
    await node.send("secret", "1");
    await until(() => node.lines.join().includes("denied this node the right to publish"));
    await expectWorking(node);
    expect(node.changes).toEqual([]);
  });
});

test("a NATS connection that carries nonsense is replaced, and the nonsense is not logged", async () => {
  const sockets: Socket[] = [];
  const server = createServer((socket) => {
    sockets.push(socket.on("error", () => {}));
    socket.write('INFO {"version":"2.9.0","proto":1,"headers":true,"max_payload":1024}\r\n');
    socket.on("data", (data) => {
      for (const [ping] of String(data).matchAll(/PING\r\n/g)) socket.write(ping.replace("I", "O"));
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  afterTest(() => void server.close());
  const node = await join(`nats://127.0.0.1:${(server.address() as AddressInfo).port}`);
  sockets[0]!.write("secret nonsense\r\n");
  await until(() => node.changes.length === 2, 3000);
  expect(node.changes).toEqual(["disconnected", "reconnected"]);
  expect(node.lines.join()).not.toContain("secret");
});
