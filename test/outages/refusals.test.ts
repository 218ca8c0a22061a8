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
import { expectNoHarm, type Nodes, scenario, startNodes } from "./load";

/** One node logs in as the user `bound`, and the others as `free`. */
function logins(type: string, url: string, bound: "caller" | "a") {
  return ["caller", "a", "b"].map((nodeID) => ({
    type,
    options: {
      url: url.replace("//", `//${nodeID === bound ? "bound" : "free"}:p@`),
      pingInterval: 200,
      maxPingOut: 50,
    },
  }));
}

const callA = ({ caller }: Nodes, id = 0) => caller.call("work.run", { id }, { nodeID: "a" });

describeOnEachNats("refusals", (version) => {
  const accounts = (permissions = "") =>
    `authorization { users: [{ user: free, password: p }, { user: bound, password: p, permissions: { ${permissions} } }] }`;

  scenario(
    "a denied request fails with the reason, and works once it is allowed",
    async (defer) => {
      const config = accounts('publish: { deny: "MOL.*.a" }');
      const server = await startNats({ ...version, config: accounts() });
      defer(() => server.kill());
      const nodes = await startNodes(defer, logins("NATS", server.url, "caller"));
      server.reload(config);
      let id = 0;
      const error = await until(() =>
        callA(nodes, ++id).then(
          () => false,
          (reason) => reason,
        ),
      );
      expect(error.message).toMatch(/Permissions Violation for Publish/);
      server.reload(accounts());
      await until(() => callA(nodes));
      expect(nodes.ran.calls).not.toContain(id);
    },
  );

  scenario("a node that may not listen says so, and serves again once it may", async (defer) => {
    const server = await startNats({ ...version, config: accounts() });
    defer(() => server.kill());
    const nodes = await startNodes(defer, logins("NATS", server.url, "a"));
    server.reload(accounts('subscribe: { deny: "MOL.>" }'));
    await until(() => nodes.lines.some((line) => /^error.*Violation for Subscription/.test(line)));
    await expect(callA(nodes)).rejects.toMatchObject({ retryable: true });
    server.reload(accounts());
    await until(() => callA(nodes));
  });

  scenario("a node past max_subscriptions fails to start, with the reason", async (defer) => {
    const server = await startNats({ ...version, config: "max_subscriptions: 5" });
    defer(() => server.kill());
    await expect(startNodes(defer, [server.url])).rejects.toThrow(/maximum subscriptions exceeded/);
  });
});

describeWithServers("refusals of Redis", () => {
  scenario(
    "a denied request fails with the reason, and works once it is allowed",
    async (defer) => {
      const args = ["free", "bound"].flatMap((user) => ["--user", user, "on", ">p", "&*", "+@all"]);
      const server = await startRedis({ args });
      defer(() => server.kill());
      const nodes = await startNodes(defer, logins("Redis", server.url, "caller"));
      await askRedis(server, "ACL", "SETUSER", "bound", "-publish");
      await expect(callA(nodes, 1)).rejects.toThrow(/NOPERM/);
      await askRedis(server, "ACL", "SETUSER", "bound", "+publish");
      await until(() => callA(nodes));
      expect(nodes.ran.calls).not.toContain(1);
    },
  );

  scenario("-MISCONF after a failed snapshot harms no call", async (defer) => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-snapshot-"));
    defer(() => fs.rmSync(folder, { recursive: true, force: true }));
    const server = await startRedis({ args: ["--dir", folder, "--save", "3600 1"] });
    defer(() => server.kill());
    const nodes = await startNodes(defer, [server.url]);
    await expectNoHarm(nodes, async () => {
      fs.rmSync(folder, { recursive: true });
      await askRedis(server, "BGSAVE");
      await until(() => nodes.lines.some((line) => line.includes("MISCONF")));
    });
  });
});
