import dgram from "node:dgram";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import type { AddressInfo } from "node:net";
import os from "node:os";
import path from "node:path";
import * as mode from "../../../src/moleculer";

export const Mode: any = mode;
export const Real = require("../../peers/node_modules/moleculer");

// Moleculer never stops the timers of its rates and quantiles, which would outlive the test file.
const timers: NodeJS.Timeout[] = [];
for (const name of ["setTimeout", "setInterval"] as const) {
  const start: any = globalThis[name];
  const tracked = (...args: unknown[]) => timers[timers.push(start(...args)) - 1];
  globalThis[name] = Object.assign(tracked, start);
}
afterAll(() => timers.forEach(clearTimeout));

const endings: (() => unknown)[] = [];
afterEach(async () => {
  jest.useRealTimers();
  for (const end of endings.splice(0).reverse()) await end();
  jest.restoreAllMocks();
});

/** A broker of either library, which is stopped after the test. `warnings` has what it logged. */
export function createBroker(options: object, library = Mode) {
  const warnings: string[] = [];
  class Recorder extends library.Loggers.Base {
    getLogHandler() {
      return (level: string, args: unknown[]) => level === "warn" && warnings.push(args.join(" "));
    }
  }
  const broker = new library.ServiceBroker({
    nodeID: "n1",
    logger: new Recorder(),
    skipProcessEventRegistration: true,
    registry: { stopDelay: 0 },
    ...options,
  });
  endings.push(() => broker.stop());
  return Object.assign(broker, { warnings });
}

/** What `run` gives on the mode, after checking that it gives the same on Moleculer. */
export async function onBoth<T>(run: (library: any) => Promise<T>): Promise<T> {
  const ours = await run(Mode);
  expect(ours).toEqual(await run(Real));
  return ours;
}

/** An HTTP server on loopback that keeps what it is sent. With `status` 0 it never answers. */
export async function httpReceiver(status = 202) {
  const requests: { url: string; headers: any; body: Buffer; json: () => any }[] = [];
  const server = http.createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray().catch(() => []));
    const json = () => JSON.parse(String(body));
    requests.push({ url: request.url!, headers: request.headers, body, json });
    if (status) response.writeHead(status, { Connection: "close" }).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  endings.push(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  const connections = () => new Promise((resolve) => server.getConnections((_, n) => resolve(n)));
  return { url: `http://127.0.0.1:${port}`, port, requests, connections };
}

/** A UDP socket on loopback that keeps what it is sent. */
export async function udpReceiver() {
  const datagrams: Buffer[] = [];
  const socket = dgram.createSocket("udp4").on("message", (data) => datagrams.push(data));
  await once(socket.bind(0, "127.0.0.1"), "listening");
  endings.push(() => socket.close());
  const lines = () => datagrams.flatMap((data) => String(data).split("\n"));
  return { address: { host: "127.0.0.1", port: socket.address().port }, datagrams, lines };
}

/** A folder that is removed after the test. */
export function temporaryFolder(): string {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-telemetry-"));
  endings.push(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}
