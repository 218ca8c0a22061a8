import { type ChildProcess, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { findCurrentNats, findServer, type ServerName } from "./server-binaries";

export interface ServerOptions {
  /** Default: a free one. */
  port?: number;
  /** Demanded of clients, and part of `url`. Without `user`, NATS takes it as a token. */
  password?: string;
  user?: string;
  /** Serves only TLS, with these files. */
  tls?: { certFile: string; keyFile: string };
  /** The text of a configuration file. */
  config?: string;
  /** More arguments for the server. */
  args?: string[];
  /** Runs a current NATS instead of the distribution's; see `describeOnEachNats`. */
  current?: boolean;
}

/** A server process on a loopback port. */
export interface TestServer {
  readonly url: string;
  readonly port: number;
  /** Changes with `restart`. */
  readonly pid: number;
  /** Ends the server in good order. Does nothing if it is not running. */
  stop(): Promise<void>;
  /** Ends the server with SIGKILL. */
  kill(): Promise<void>;
  /** Kills the server if it runs, and starts it again on the same port. */
  restart(): Promise<void>;
  /** Freezes the server: its connections stay open and get no answer. */
  pause(): void;
  resume(): void;
  /** NATS only: sends it into lame duck mode, and resolves once it has ended. */
  lameDuck(): Promise<void>;
  /** NATS only: replaces the configuration file that it started with, and has it read again. */
  reload(config: string): void;
}

const running = new Set<ChildProcess>();
process.once("exit", () => running.forEach((child) => child.kill("SIGKILL")));

// Below the ports that the system hands out, so that none is taken during a restart.
const randomPort = () => randomInt(12_000, 32_000);

/** A loopback port that is free now, for a server whose address must be known before it starts. */
export async function freePort(): Promise<number> {
  const port = randomPort();
  const server = net.createServer();
  try {
    await once(server.listen(port, "127.0.0.1"), "listening");
  } catch {
    return freePort();
  }
  await once(server.close(), "close");
  return port;
}

const configFile = (port: number) => path.join(os.tmpdir(), `isomer-${process.pid}-${port}.conf`);

function launch(name: ServerName, args: string[], { current }: ServerOptions) {
  const binary = current ? findCurrentNats() : findServer(name);
  if (!("file" in binary)) throw binary;
  const child = spawn(binary.file, args, {
    env: binary.env,
    cwd: os.tmpdir(),
    stdio: ["ignore", "pipe", "pipe"],
  });
  running.add(child);
  return new Promise<ChildProcess>((resolve, reject) => {
    let output: string | undefined = "";
    const read = (chunk: Buffer) => {
      if (output === undefined) return;
      output += chunk.toString();
      if (
        !/Server is ready|Ready to accept connections|\+monitor master|serving (insecure )?client (requests|traffic)/.test(
          output,
        )
      )
        return;
      output = undefined;
      resolve(child);
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    child.on("error", reject);
    child.on("close", () => {
      running.delete(child);
      reject(new Error(`${name} did not start:\n${output}`));
    });
  });
}

async function start(
  name: ServerName,
  options: ServerOptions,
  urlOf: (port: number) => string,
  argsOf: (port: number) => string[],
): Promise<TestServer> {
  const launchOn = async (port: number) => {
    const args = [...argsOf(port), ...(options.args ?? [])];
    if (options.config === undefined) return launch(name, args, options);
    const file = configFile(port);
    fs.writeFileSync(file, options.config);
    const remove = () => fs.rmSync(file, { force: true });
    try {
      const flag = name === "nats-server" ? ["-c"] : [];
      return (await launch(name, [...flag, file, ...args], options)).on("close", remove);
    } catch (error) {
      remove();
      throw error;
    }
  };
  let child: ChildProcess | undefined;
  let port = 0;
  for (let attempt = 1; !child; attempt++) {
    port = options.port ?? randomPort();
    try {
      child = await launchOn(port);
    } catch (error) {
      if (options.port || attempt === 10 || !/already in use/i.test(String(error))) throw error;
    }
  }
  const end = async (signal: NodeJS.Signals) => {
    if (!running.has(child!)) return;
    const closed = once(child!, "close");
    child!.kill(signal);
    if (process.platform !== "win32") child!.kill("SIGCONT");
    await closed;
  };
  return {
    url: urlOf(port),
    port,
    get pid() {
      return child!.pid!;
    },
    stop: () => end("SIGTERM"),
    kill: () => end("SIGKILL"),
    async restart() {
      await end("SIGKILL");
      child = await launchOn(port);
    },
    pause: () => void child!.kill("SIGSTOP"),
    resume: () => void child!.kill("SIGCONT"),
    lameDuck: () => end("SIGUSR2"),
    reload(config) {
      fs.writeFileSync(configFile(port), config);
      child!.kill("SIGHUP");
    },
  };
}

function login(...parts: string[]) {
  return `${parts.map(encodeURIComponent).join(":")}@`;
}

/** Starts a `nats-server`. */
export function startNats(options: ServerOptions = {}) {
  const { user, password, tls } = options;
  const credentials = !password ? "" : user ? login(user, password) : login(password);
  return start(
    "nats-server",
    options,
    (port) => `${tls ? "tls" : "nats"}://${credentials}127.0.0.1:${port}`,
    (port) => [
      ...["-a", "127.0.0.1", "-p", String(port)],
      ...(!password ? [] : user ? ["--user", user, "--pass", password] : ["--auth", password]),
      ...(tls ? ["--tls", "--tlscert", tls.certFile, "--tlskey", tls.keyFile] : []),
    ],
  );
}

function redisListening(port: number, tls: ServerOptions["tls"]) {
  if (!tls) return ["--bind", "127.0.0.1", "--port", String(port)];
  return [
    ...["--bind", "127.0.0.1", "--port", "0", "--tls-port", String(port)],
    ...["--tls-cert-file", tls.certFile, "--tls-key-file", tls.keyFile, "--tls-auth-clients", "no"],
    ...["--tls-replication", "yes", "--tls-ca-cert-file", tls.certFile],
  ];
}

/** Starts a `redis-server` that stores nothing on disk. */
export function startRedis(options: ServerOptions = {}) {
  const { user, password, tls } = options;
  const account = [
    "--user",
    user ?? "",
    "on",
    `>${password}`,
    "~*",
    "&*",
    "+@all",
    "--user",
    "default",
    "off",
  ];
  return start(
    "redis-server",
    options,
    (port) =>
      `redis${tls ? "s" : ""}://${password ? login(user ?? "", password) : ""}127.0.0.1:${port}`,
    (port) => [
      ...redisListening(port, tls),
      ...["--save", "", "--dbfilename", `isomer-${process.pid}-${port}.rdb`],
      ...(!password ? [] : user ? account : ["--requirepass", password]),
    ],
  );
}

/** Starts a Redis Sentinel; `config` says what it watches. */
export function startRedisSentinel(options: ServerOptions = {}) {
  const { tls } = options;
  return start(
    "redis-server",
    options,
    (port) => `redis${tls ? "s" : ""}://127.0.0.1:${port}`,
    (port) => ["--sentinel", ...redisListening(port, tls)],
  );
}

/** Starts an `etcd` of one member. It has lost its data after `restart`. */
export async function startEtcd(options: ServerOptions = {}) {
  const { tls } = options;
  const peers = `http://127.0.0.1:${await freePort()}`;
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-etcd-"));
  const argsOf = (port: number) => {
    const clients = `http${tls ? "s" : ""}://127.0.0.1:${port}`;
    return [
      ...["--data-dir", fs.mkdtempSync(path.join(folder, "run-")), "--listen-peer-urls", peers],
      ...["--initial-advertise-peer-urls", peers, "--initial-cluster", `default=${peers}`],
      ...["--listen-client-urls", clients, "--advertise-client-urls", clients],
      ...["--heartbeat-interval", "20", "--election-timeout", "200"],
      ...(tls ? ["--cert-file", tls.certFile, "--key-file", tls.keyFile] : []),
    ];
  };
  const server = await start("etcd-server", options, (port) => `etcd3://127.0.0.1:${port}`, argsOf);
  server.stop = () => server.kill().then(() => fs.rmSync(folder, { recursive: true, force: true }));
  return server;
}
