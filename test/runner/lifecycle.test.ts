import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { availableParallelism } from "node:os";
import { describeWithServers, startNats } from "../support";
import { PROBES, type Run, schemaFile, useProjects } from "./command";

const project = useProjects();

/** Starts unless the file "hold" or "fail" exists, and has a call running until "go" does. */
const files = {
  "moleculer.config.js": `module.exports = { nodeID: "my-node", gracefulStopTimeout: 25000 };`,
  "services/job.service.js": `
    const { existsSync } = require("fs");
    const until = async (done) => { while (!done()) await new Promise((r) => setTimeout(r, 10)); };
    ${schemaFile(
      "job",
      `actions: { async run() {
        console.log("running " + this.broker.nodeID + " " + process.pid);
        await until(() => existsSync("go"));
        console.log("finished " + this.broker.nodeID);
      } },
      events: { "$broker.started"(ctx) { ctx.broker.call("job.run"); } },
      async started() {
        if (existsSync("fail")) throw new Error("no database");
        await until(() => !existsSync("hold"));
      },
      stopped() { console.log("stopped " + this.broker.nodeID); }`,
    )}`,
};

const becomes = (run: Run, status: string) =>
  run.until(async () => JSON.parse((await run.probe("/ready")).body).status === status);

/** Sends signals until the process ends; two that come at once count as one. */
async function insist(run: Run) {
  const timer = setInterval(() => run.child.kill("SIGINT"), 50);
  return run.ended.finally(() => clearInterval(timer));
}

describe("one process", () => {
  test("tells its state on the probe port, and drains at SIGTERM", async () => {
    const { start, write, remove } = project({ ...files, hold: "" });
    const run = start([...PROBES, "services"]);
    expect(await run.probe("/ready")).toEqual({ code: 503, body: '{"status":"starting"}' });
    expect((await run.probe("/live")).code).toBe(200);

    remove("hold");
    await run.prints(/^running/);
    expect(await run.probe("/ready?from=kubelet")).toEqual({
      code: 200,
      body: '{"status":"ready"}',
    });
    expect((await run.probe("/metrics")).body).toMatch(
      /^isomer_nodes\{.*node_id="my-node".*\} 1$/m,
    );
    expect((await run.probe("/other")).code).toBe(404);
    expect((await run.probe("/live", { method: "POST" })).code).toBe(405);

    run.child.kill("SIGTERM");
    await becomes(run, "draining");
    expect((await run.probe("/live")).code).toBe(200);
    write({ go: "" });
    expect(await run.ended).toBe(0);
    expect(run.stdout).toMatch(/^finished my-node\n[^]*^stopped my-node/m);
  });

  test("stops cleanly when the reader of its output has gone first", async () => {
    const stopped = `async stopped() {
      for (const _ of "abc") await new Promise((r) => setTimeout(r, 5, console.log("bye")));
      console.error("closed");
    }`;
    const run = project({ "a.service.js": schemaFile("a", stopped) }).start(["a"]);
    await run.prints(/Node '.*' started/);
    run.child.stdout.destroy();
    expect(await run.stop()).toBe(0);
    expect(run.stderr).toBe("closed\n");
  });

  test("exits at once at a second signal", async () => {
    const run = project(files).start(["services"]);
    await run.prints(/^running/);
    expect(await insist(run)).toBe(130);
    expect(run.stdout).not.toContain("finished");
  });

  test("stops cleanly while it waits for a dependency", async () => {
    const { start } = project({ "a.service.js": schemaFile("a", "dependencies: ['absent']") });
    const run = start([...PROBES, "a"], { METRICS: "false" });
    expect((await run.probe("/metrics")).code).toBe(404);
    expect(await run.stop("SIGINT")).toBe(0);
    expect(run.stderr).toBe("");
  });

  test("refuses a probe port that is taken", async () => {
    const { refusal, afterTest } = project();
    const server = createServer().listen(0, "127.0.0.1");
    afterTest(() => server.close());
    await once(server, "listening");
    const port = String((server.address() as AddressInfo).port);
    expect(await refusal([...PROBES, "--probe-port", port])).toMatch(
      /--probe-port \d+.*EADDRINUSE/,
    );
  });
});

describeWithServers("with a transporter", () => {
  test("/ready is false while the server is away", async () => {
    const nats = await startNats();
    const { start, afterTest } = project();
    afterTest(() => nats.stop());
    const run = start(PROBES, { TRANSPORTER: nats.url });
    await becomes(run, "ready");
    await nats.kill();
    await becomes(run, "disconnected");
    await nats.restart();
    await becomes(run, "ready");
  });
});

describe("--instances", () => {
  test("numbers the nodes, and drains them all when only the primary gets SIGTERM", async () => {
    const { start, write } = project(files);
    const run = start(["--instances", "4", ...PROBES, "services"]);
    const nodes = ["my-node-1", "my-node-2", "my-node-3", "my-node-4"];
    expect((await run.prints(/^running (\S+)/, 4)).sort()).toEqual(nodes);
    await becomes(run, "ready");
    const metrics = await run.until(async () => {
      const { body } = await run.probe("/metrics");
      return nodes.every((node) => body.includes(`node_id="${node}"`)) && body;
    });
    expect(metrics.match(/^# TYPE isomer_nodes /gm)).toHaveLength(1);

    run.child.kill("SIGTERM");
    await becomes(run, "draining");
    write({ go: "" });
    expect(await run.ended).toBe(0);
    expect((await run.prints(/^finished (\S+)/)).sort()).toEqual(nodes);
    expect((await run.prints(/^stopped (\S+)/)).sort()).toEqual(nodes);
  });

  test("max is one worker a core, and a second signal ends them all", async () => {
    const run = project(files).start(["--instances=max", "services"]);
    await run.prints(/^running/, availableParallelism());
    expect(await insist(run)).toBe(130);
    expect(await run.prints(/^running/)).toHaveLength(availableParallelism());
    expect(run.stdout).not.toContain("finished");
  });

  test("replaces a crashed worker under its number, ever more slowly, and then gives up", async () => {
    const { start, write } = project({ ...files, go: "" });
    const run = start(["-i", "1", "services"]);
    const crash = async (count: number) => {
      await run.prints(/Node 'my-node-1' started/, count);
      const pids = await run.prints(/^running my-node-1 (\d+)/, count);
      if (count === 2) write({ fail: "" });
      process.kill(Number(pids.at(-1)), "SIGKILL");
    };
    await crash(1);
    await crash(2);
    expect(await run.ended).toBe(1);
    const delays = (await run.prints(/restarts in (\d+) ms/)).map(Number);
    expect(delays).toEqual([100, 200, 400, 800, 1600, 3200]);
    expect(run.stderr).toMatch(/Worker 1 could not start: Error: no database/);
  });

  test("ends with one message if the workers cannot start", async () => {
    const message = await project({ ...files, fail: "" }).refusal(["-i", "3", "services"]);
    expect(message).toMatch(/Worker \d could not start: Error: no database/);
  });

  test("workers drain when the primary is killed", async () => {
    const { start, write } = project(files);
    const run = start(["-i", "1", "services"]);
    await run.prints(/^running/);
    run.child.kill("SIGKILL");
    await once(run.child, "exit");
    write({ go: "" });
    await run.ended;
    expect(run.stdout).toMatch(/^finished my-node-1\n[^]*^stopped my-node-1/m);
  });

  test("the first worker has the REPL, and quitting it stops all", async () => {
    const run = project({ ...files, go: "" }).start(["-i", "2", "--repl", "services"]);
    expect(await run.ask("info")).toMatch(/Node ID +my-node-1/);
    run.child.stdin.write("quit\n");
    expect(await run.ended).toBe(0);
  });
});
