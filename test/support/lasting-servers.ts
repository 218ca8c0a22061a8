import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { type ServerOptions, startNats, startRedis, type TestServer } from "./servers";

async function onDisk(start: (folder: string) => Promise<TestServer>): Promise<TestServer> {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-store-"));
  const server = await start(folder);
  const stop = server.stop;
  server.stop = () => stop().then(() => fs.rmSync(folder, { recursive: true, force: true }));
  return server;
}

/** A NATS server whose JetStream keeps its data across `restart`. */
export const startJetStream = (options: ServerOptions = {}) =>
  onDisk((folder) => startNats({ ...options, args: ["-js", "-sd", folder] }));

/** A Redis server that keeps its data across `restart`. */
export const startLastingRedis = (options: ServerOptions = {}) =>
  onDisk((folder) => startRedis({ ...options, args: ["--appendonly", "yes", "--dir", folder] }));
