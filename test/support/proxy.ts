import { once } from "node:events";
import net from "node:net";

/** What the proxy does with a new connection: pass it on, close it, or take it and stay silent. */
export type Treatment = "forward" | "close" | "ignore";

/** `up` is from the client to the server. */
export type Direction = "up" | "down";

/** Stands before a loopback port, so that a test can break connections and count the open ones. */
export async function startProxy(targetPort: number, port = 0) {
  const sockets = new Set<net.Socket>();
  const pipes = new Map<net.Socket, Record<Direction, [from: net.Socket, to: net.Socket]>>();
  const stalled: [from: net.Socket, to: net.Socket][] = [];
  const unpipe = (direction: Direction) =>
    [...pipes.values()].map(({ [direction]: pipe }) => (pipe[0].unpipe(pipe[1]), pipe));
  const server = net.createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    const treatment = proxy.treat(++proxy.accepted);
    if (treatment === "close") return void socket.destroy();
    if (treatment === "ignore") return void socket.resume();
    const upstream = net.connect({ port: targetPort, host: "127.0.0.1", noDelay: true });
    upstream.on("error", () => socket.destroy());
    socket.on("close", () => {
      upstream.destroy();
      pipes.delete(socket);
    });
    pipes.set(socket, { up: [socket, upstream], down: [upstream, socket] });
    socket.pipe(upstream).pipe(socket);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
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
    /** Throws away, for good, what the open connections carry one way. New ones work. */
    drop: (direction: Direction) => unpipe(direction).forEach(([from]) => from.resume()),
    /** Holds back what the open connections carry one way, until `release`. New ones work. */
    stall: (direction: Direction) => void stalled.push(...unpipe(direction)),
    release: () => stalled.splice(0).forEach(([from, to]) => from.pipe(to)),
    async stop() {
      proxy.cut();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  return proxy;
}

export type TestProxy = Awaited<ReturnType<typeof startProxy>>;
