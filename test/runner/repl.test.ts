import { spawn } from "node:child_process";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describeUnless, describeWithServers, startNats, until, which } from "../support";
import { CLI, NODE, ROOT, schemaFile, useProjects } from "./command";

const project = useProjects();

const files = {
  "moleculer.config.js": `module.exports = {
    nodeID: "here",
    logger: false,
    cacher: "memory",
    replCommands: [{
      command: "say hello <name> [others...]",
      alias: "hi",
      description: "Greet somebody",
      options: [
        { option: "-u, --upper-case", description: "Shout" },
        { option: "--code <digits>" },
      ],
      types: { string: ["code"] },
      action: async (broker, { rawCommand, ...args }) => console.log(broker.nodeID, JSON.stringify(args)),
    }],
  };`,
  "posts.service.js": `let runs = 0; ${schemaFile(
    "posts",
    `actions: {
      echo({ params, meta, headers, options }) {
        console.log(JSON.stringify({ params, meta, headers, timeout: options.timeout }));
      },
      get: { params: { id: "number" }, cache: { keys: ["id"], ttl: 30 }, handler: () => ({ run: ++runs }) },
      fail(ctx) {
        ctx.responseHeaders.retryAfter = 3;
        ctx.meta.seen = true;
        throw new Error("out of paper");
      },
      hang: () => (console.log("hanging"), new Promise(() => {})),
    },
    events: { "post.created"({ eventType, params, meta, headers }) {
      console.log(JSON.stringify([eventType, params, meta, headers]));
    } }`,
  )}`,
};

const open = (more = {}) => project({ ...files, ...more }).start(["--repl", "posts"]);

test("call, dcall, emit and broadcast send params, meta and headers", async () => {
  const run = open();
  const echo = async (line: string) => JSON.parse((await run.ask(line)).split("\n")[0]);
  expect(await echo(`call posts.echo {"a": "x } y"} '{"m": 1}' {"h": [1, 2]}`)).toEqual({
    params: { a: "x } y" },
    meta: { m: 1 },
    headers: { h: [1, 2] },
  });
  const flags = `--n -5 --zip 007 --text "5" --user.name=O'Neil --on --no-off --#m 1 --@h true --$timeout 900`;
  expect(await echo(`dcall here posts.echo ${flags} --__proto__.x 1`)).toMatchObject({
    params: { n: -5, zip: "007", text: "5", user: { name: "O'Neil" }, on: true, off: false },
    meta: { m: 1 },
    headers: { h: true },
    timeout: 900,
  });
  expect(await run.ask("dcall elsewhere posts.echo")).toMatch(/ServiceNot.*elsewhere/);
  for (const verb of ["emit", "broadcast"]) {
    const heard = await run.ask(`${verb} post.created --id 1 --#m 2 --@h 3`);
    expect(heard).toContain(JSON.stringify([verb, { id: 1 }, { m: 2 }, { h: 3 }]));
  }
  expect(await run.ask("call posts.fail")).toMatch(/retryAfter: 3[^]*seen: true[^]*out of paper/);
});

test("a mistake is explained, and the REPL goes on", async () => {
  const run = open();
  expect(await run.ask("cal x")).toBe("There is no command 'cal'. 'help' lists them.");
  expect(await run.ask("call")).toMatch(/^<action> is missing. Usage: call <action>/);
  expect(await run.ask("call posts.echo {id: 5}")).toContain("[params] must be JSON");
  expect(await run.ask('call posts.echo {"id": 5')).toContain("'{' in column 17 is not closed");
  expect(await run.ask("call posts.echo {} [1]")).toBe("[meta] must be a JSON object.");
  expect(await run.ask("call posts.get")).toMatch(/^ValidationError \(422[^]*field: 'id'/);
  expect(await run.ask("nodes --wide")).toContain("'--wide' is unknown");
  expect(await run.ask("bench posts.get --num many")).toBe("--num must be a number above 0.");
});

test("lists are aligned tables", async () => {
  const run = open();
  expect((await run.ask("actions --filter posts.*e*")).split("\n")).toEqual([
    "Action      State   Nodes  Params",
    "----------  ------  -----  ------",
    "posts.echo  online  here",
    "posts.get   online  here   id",
  ]);
  expect((await run.ask("services -i")).split("\n")).toEqual([
    "Service  State   Nodes  Actions  Events",
    "-------  ------  -----  -------  ------",
    "posts    online  here   4        1",
  ]);
  expect(await run.ask("events")).toMatch(/^post.created +posts +online +here$/m);
  expect(await run.ask("nodes")).toMatch(/^here +this node +2 /m);
  expect(await run.ask("info")).toMatch(/^Cacher +MemoryCacher$/m);
});

test("cache shows and deletes entries, and bench makes the calls that it reports", async () => {
  const run = open();
  expect(await run.ask("cache")).toMatch(/^posts.get +id +30$/m);
  for (const [index, removal] of ["cache del posts.get:5", "cache clear posts.*"].entries()) {
    await run.ask("call posts.get --id 5");
    expect(await run.ask("cache get posts.get:5")).toBe(`{ run: ${index + 1} }`);
    await run.ask(removal);
    expect(await run.ask("cache get posts.get:5")).toBe("Not cached.");
  }
  const report = await run.ask("bench posts.get --id 1 --@$cache false --num 50 --concurrency 4");
  expect(report).toMatch(/^Calls +Errors +Calls\/s[^]*^50 +0 +\d+ /m);
  expect(await run.ask("call posts.get --id 2")).toContain("{ run: 53 }");
  expect(await run.ask("bench posts.fail --num 3")).toMatch(/^3 +3 [^]*out of paper/m);
});

test("runs the commands of replCommands", async () => {
  const run = open();
  expect(await run.ask("help")).toMatch(/^say hello <name> \[others...\] +Greet somebody$/m);
  expect(await run.ask("help hi")).toMatch(/-u, --upper-case +Shout/);
  const args = JSON.parse((await run.ask("say hello -u Ann B C --code 12")).replace("here ", ""));
  expect(args).toMatchObject({ name: "Ann", others: ["B", "C"] });
  expect(args.options).toMatchObject({ upperCase: true, code: "12" });
});

test("takes replOptions, runs piped lines in turn, and stops at their end", async () => {
  const run = open({
    "moleculer.config.js": `exports.replOptions = { delimiter: "shop>", customCommands: [
      { command: "slow", action: () => new Promise((r) => setTimeout(r, 50)).then(() => console.log("first")) },
    ] };`,
  });
  run.child.stdin.end("slow\r\ncall posts.get --id 1");
  expect(await run.ended).toBe(0);
  expect(run.stdout).toMatch(/^shop> \nfirst\n[^]*run: 1[^]*Node '.*' stopped/m);
});

describeWithServers("with no services", () => {
  test("looks into a Moleculer cluster, and shows no password", async () => {
    const nats = await startNats({ user: "app", password: "hunter2" });
    const { start, afterTest } = project();
    afterTest(() => nats.stop());
    const program = `
      const broker = new (require("moleculer").ServiceBroker)({ nodeID: "peer", logger: false,
        transporter: "${nats.url}" });
      broker.createService({ name: "math", actions: { add: ({ params }) => params.a + params.b } });
      broker.start();`;
    const peer = spawn(process.execPath, ["-e", program], { cwd: join(ROOT, "test/peers") });
    afterTest(() => peer.kill("SIGKILL"));

    const run = start(["--repl"], { TRANSPORTER: nats.url });
    await run.answers("actions", "math.add");
    expect(await run.ask("nodes")).toMatch(/^peer +online +2 +nodejs 0\.15/m);
    expect(await run.ask("call math.add --a 2 --b 3")).toMatch(/^5$/m);
    expect(await run.ask("info")).toMatch(/^Transporter +nats, connected$/m);
    expect(run.output).not.toContain("hunter2");
  });
});

describeUnless(which("python3") ? undefined : "python3 is missing", "in a terminal", () => {
  test("Tab completes, Ctrl-C cancels a call, and the history outlives the session", async () => {
    const { folder, afterTest } = project(files);
    const history = join(folder, "history");
    const session = () => {
      const pty = "import pty, sys; sys.exit(pty.spawn(sys.argv[1:]) >> 8)";
      const child = spawn("python3", ["-c", pty, NODE, CLI, "--repl", "posts"], {
        cwd: folder,
        env: {
          PATH: process.env.PATH,
          TERM: "xterm",
          NO_COLOR: "1",
          ISOMER_REPL_HISTORY: history,
          GRACEFULSTOPTIMEOUT: "0",
        },
      });
      afterTest(() => child.kill("SIGKILL"));
      let screen = "";
      child.stdout.on("data", (text) => (screen += text));
      const ended = new Promise((resolve) => child.on("close", resolve));
      const type = async (keys: string, expected: RegExp) => {
        if (keys) screen = "";
        child.stdin.write(keys);
        await until(() => expected.test(screen));
      };
      return { type, ended };
    };

    const first = session();
    await first.type("", /isomer \$ /);
    await first.type("call posts.h", /posts\.h/);
    await first.type("\t", /ang /);
    await first.type("\r", /hanging/);
    await first.type("\x03", /RequestCancelledError[^]*isomer \$ /);
    await first.type("emit po", /emit po/);
    await first.type("\t", /st\.created /);
    await first.type("\r", /Sent 'post.created'[^]*isomer \$ /);
    await first.type("\x04", /\n/);
    expect(await first.ended).toBe(0);
    expect(readFileSync(history, "utf8")).toBe("emit post.created \ncall posts.hang ");
    expect(statSync(history).mode & 0o077).toBe(0);

    const second = session();
    await second.type("", /isomer \$ /);
    await second.type("\x1b[A", /emit post\.created/);
  });
});
