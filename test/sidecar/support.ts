import { spawn, type SpawnOptions } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import net, { type AddressInfo } from "node:net";
import os from "node:os";
import path from "node:path";
import { type BrokerOptions, ServiceBroker, type ServiceSource } from "isomerjs";
import { readSettings } from "../../src/sidecar/settings";
import { Sidecar, withSidecarOptions } from "../../src/sidecar/sidecar";
import { cleanUpAfterEach, until } from "../support";

export const root = path.resolve(__dirname, "../..");
export const cleanUp = cleanUpAfterEach();

export interface Answer {
  status: number;
  headers: http.IncomingHttpHeaders;
  text: string;
  body: any;
}

/** A client of the sidecar at `url`. A string or a Buffer is sent as it is; all else as JSON. */
export function clientOf(url: string, defaults: http.OutgoingHttpHeaders = {}) {
  const send = (method: string, route: string, body?: unknown, options: http.RequestOptions = {}) =>
    new Promise<Answer>((resolve, reject) => {
      const headers = { ...defaults, ...options.headers };
      const request = http.request(url + route, { agent: false, ...options, method, headers });
      request.on("error", reject).on("response", (response) => {
        response.toArray().then((chunks) => {
          const text = Buffer.concat(chunks).toString();
          const isJson = response.headers["content-type"]?.startsWith("application/json");
          resolve({
            status: response.statusCode!,
            headers: response.headers,
            text,
            body: isJson && JSON.parse(text),
          });
        }, reject);
      });
      request.end(typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body));
    });
  return {
    url,
    send,
    get: (route: string, options?: http.RequestOptions) => send("GET", route, undefined, options),
    post: (route: string, body?: unknown, options?: http.RequestOptions) =>
      send("POST", route, body, options),
    call: (action: string, body?: unknown, options?: http.RequestOptions) =>
      send("POST", `/v1/call/${action}`, body, options),
    register: (schema: unknown) => send("POST", "/v1/registry/services", schema),
    remove: (name: string) => send("DELETE", `/v1/registry/services/${name}`),
  };
}

export const echo = {
  name: "echo",
  actions: { params: (ctx) => ctx.params, headers: (ctx) => ctx.headers },
};

/** Nothing is stored, and no registered URL is checked: some tests name hosts that are not theirs. */
const QUIET = { SIDECAR_PORT: "0", SIDECAR_STATE_DIR: "off", SIDECAR_HEALTH_INTERVAL: "0" };

/** An empty folder that is removed after the test. */
export function temporaryFolder() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-sidecar-"));
  cleanUp(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A bare connection that has sent `text`. It reads nothing until `read` is called. */
export function rawClient(url: string, text = "") {
  const socket = net.connect(Number(new URL(url).port), "127.0.0.1").on("error", () => {});
  cleanUp(() => socket.destroy());
  socket.write(text);
  const closed = new Promise((resolve) => socket.once("close", resolve));
  const read = async () => {
    let received = "";
    socket.setEncoding("latin1").on("data", (data) => (received += data));
    await closed;
    return received;
  };
  return { socket, read };
}

/** The head of a call, for `rawClient`. */
export const callHead = (action: string, length = 0) =>
  `POST /v1/call/${action} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: ${length}\r\n\r\n`;

/** A sidecar in this process, on a free loopback port. */
export async function startSidecar({
  env = {},
  options = {} as BrokerOptions,
  services = [echo] as ServiceSource[],
  start = true,
} = {}) {
  const broker = new ServiceBroker(withSidecarOptions({ logger: false, ...options }));
  const sidecar = new Sidecar(broker, readSettings({ ...QUIET, ...env }));
  for (const service of services) broker.createService(service);
  const stop = () => broker.stop().then(() => sidecar.close());
  cleanUp(stop);
  const url = await sidecar.listen();
  if (start) await broker.start();
  return { broker, stop, ...clientOf(url) };
}

/** An ordinary node. */
export async function startNode(options: BrokerOptions, ...services: ServiceSource[]) {
  const broker = new ServiceBroker({ logger: false, ...options });
  for (const service of services) broker.createService(service);
  cleanUp(() => broker.stop());
  await broker.start();
  return broker;
}

export interface Received {
  path: string;
  body: any;
  headers: http.IncomingHttpHeaders;
  response: http.ServerResponse;
}

/** An outside service. `serve` returns an envelope or `[status, body]`, or nothing to stay silent. */
export async function startOutside(
  serve: (received: Received) => unknown = () => undefined,
  port = 0,
) {
  const received: Received[] = [];
  const counts = { connections: 0, aborted: 0 };
  const server = http.createServer(async (request, response) => {
    response.on("close", () => response.writableFinished || counts.aborted++);
    const body = JSON.parse(Buffer.concat(await request.toArray()).toString() || "null");
    const entry = { path: request.url!, body, headers: request.headers, response };
    received.push(entry);
    const answer = await serve(entry);
    if (answer === undefined) return;
    const [status, sent] = Array.isArray(answer) ? answer : [200, answer];
    response.writeHead(status).end(typeof sent === "string" ? sent : JSON.stringify(sent));
  });
  server.on("connection", () => counts.connections++);
  await once(server.listen(port, "127.0.0.1"), "listening");
  const stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  cleanUp(stop);
  ({ port } = server.address() as AddressInfo);
  return { url: `http://127.0.0.1:${port}`, port, received, counts, stop };
}

/** A child process that is killed after the test. */
export function startProcess(command: string, args: string[], options: SpawnOptions) {
  const child = spawn(command, args, { ...options, stdio: "pipe" });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => (output += data));
  const exited = once(child, "close").then(([code]) => code as number | null);
  cleanUp(() => (child.kill("SIGKILL"), exited));
  const printed = (pattern: RegExp) =>
    until(() => pattern.exec(output), 40_000).catch(() => {
      throw new Error(`${command} did not print ${pattern}:\n${output}`);
    });
  return { child, exited, printed, output: () => output };
}

/** A sidecar in a process of its own, with no environment but `env`. */
export async function startSidecarProcess(command: string, args: string[], options: SpawnOptions) {
  const env = { SIDECAR_PORT: "0", ...options.env };
  const started = startProcess(command, args, { ...options, env });
  const [, url] = await started.printed(/Listening on (http:[/\d.:]+)/);
  const client = clientOf(url);
  await until(async () => (await client.get("/ready")).status === 200);
  return { ...started, ...client };
}
