import { once } from "node:events";
import net from "node:net";

/** What the proxy does with a new connection: pass it on, close it, or take it and stay silent. */
export type Treatment = "forward" | "close" | "ignore";

/** Stands before a loopback port, so that a test can break connections and count the open ones. */
export async function startProxy(targetPort: number) {
  const sockets = new Set<net.Socket>();
  const server = net.createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    const treatment = proxy.treat(++proxy.accepted);
    if (treatment === "close") return void socket.destroy();
    if (treatment === "ignore") return void socket.resume();
    const upstream = net.connect({ port: targetPort, host: "127.0.0.1", noDelay: true });
    upstream.on("error", () => socket.destroy());
    socket.on("close", () => upstream.destroy());
    socket.pipe(upstream).pipe(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const proxy = {
    port: (server.address() as net.AddressInfo).port,
    /** Connections so far. */
    accepted: 0,
    /** Asked with each connection's number, from 1. */
    treat: (_count: number): Treatment => "forward",
    /** The clients' open connections, oldest first. */
    sockets,
    /** Breaks every open connection. */
    cut: () => sockets.forEach((socket) => socket.destroy()),
    async stop() {
      proxy.cut();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  return proxy;
}
