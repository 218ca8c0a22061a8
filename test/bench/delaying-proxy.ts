import { once } from "node:events";
import net from "node:net";

/** Stands before the server at `url`, and holds what a client sends for `delay` milliseconds. */
export async function startDelayingProxy(url: string, delay: number) {
  const target = new URL(url);
  const port = Number(target.port);
  const server = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ port, host: "127.0.0.1", noDelay: true });
    client.on("error", () => {}).on("close", () => upstream.destroy());
    upstream.on("error", () => client.destroy()).pipe(client);
    client.on("data", (chunk) => setTimeout(() => upstream.write(chunk), delay));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  target.port = String((server.address() as net.AddressInfo).port);
  return { url: target.href, kill: async () => void server.close() };
}
