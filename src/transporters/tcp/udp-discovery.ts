import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv4 } from "node:net";
import { networkInterfaces } from "node:os";
import { messageOf } from "../../core/errors";
import { type Address, isLoopback, toAddress } from "./addresses";
import type { Self } from "./handshake";

/** Bytes of the longest announcement that is read: two names and a port. */
const MAX_ANNOUNCEMENT = 4096;

/** Milliseconds after which the first announcement is repeated, since UDP may lose it. */
const REPEAT_AFTER = 1000;

/** Reads `namespace|nodeID|port`, which came from `host`. The names may hold a `|` themselves. */
export function readAnnouncement(
  data: Buffer,
  namespace: string,
  host: string,
): Address | undefined {
  if (data.length > MAX_ANNOUNCEMENT) return undefined;
  const text = data.toString();
  const end = text.lastIndexOf("|");
  const port = text.slice(end + 1);
  if (!text.startsWith(`${namespace}|`) || !/^\d{1,5}$/.test(port)) return undefined;
  return toAddress(text.slice(namespace.length + 1, end), host, Number(port));
}

function interfaces(): { address: string; broadcast: string }[] {
  const all = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return all
    .filter(({ family }) => family === "IPv4")
    .map(({ address, netmask }) => {
      const mask = netmask.split(".").map(Number);
      const parts = address.split(".").map((part, at) => Number(part) | (255 - mask[at]!));
      return { address, broadcast: parts.join(".") };
    });
}

/** Announces this node on the local network, and hears the others do so. */
export class UdpDiscovery {
  private readonly sockets = new Map<Socket, readonly string[]>();
  private timer: NodeJS.Timeout | undefined = undefined;
  private count = 0;

  constructor(
    private readonly self: Self,
    private readonly found: (address: Address) => void,
    private readonly warn: (message: string) => void,
  ) {}

  /** A failure is logged, since `urls` or another interface may still serve. */
  async start(): Promise<void> {
    const { udpMulticast, udpMulticastTTL, udpBroadcast, udpBindAddress, host } =
      this.self.settings;
    const bound = host === "localhost" ? "127.0.0.1" : host;
    const chosen = udpBindAddress ?? (isIPv4(bound ?? "") ? bound : undefined);
    const only = chosen === "0.0.0.0" ? undefined : chosen;
    try {
      const usable = interfaces().filter(({ address }) => only === undefined || address === only);
      const addresses = only === undefined ? usable.map(({ address }) => address) : [only];
      for (const address of udpMulticast ? addresses : []) {
        await this.open([udpMulticast as string], (socket) => {
          socket.addMembership(udpMulticast as string, address);
          socket.setMulticastInterface(address);
          socket.setMulticastTTL(udpMulticastTTL);
        });
      }
      if (udpBroadcast) {
        const all = usable.map(({ broadcast }) => broadcast);
        const targets = udpBroadcast === true ? all : [udpBroadcast].flat();
        await this.open(targets, (socket) => socket.setBroadcast(true));
      }
    } catch (error) {
      this.fail(error);
    }
    this.announce();
  }

  stop(): void {
    clearTimeout(this.timer);
    for (const socket of this.sockets.keys()) socket.close();
    this.sockets.clear();
  }

  private async open(targets: readonly string[], prepare: (socket: Socket) => void): Promise<void> {
    const { node, settings } = this.self;
    const socket = createSocket({ type: "udp4", reuseAddr: settings.udpReuseAddr });
    try {
      // A socket that is bound to one address hears neither multicast nor broadcast.
      await once(socket.bind({ port: settings.udpPort, exclusive: true }), "listening");
      prepare(socket);
    } catch (error) {
      socket.close();
      return this.fail(error);
    }
    this.sockets.set(socket, targets);
    socket.on("error", (error) => this.fail(error));
    socket.on("message", (data, { address: source }) => {
      // On loopback, the system may give a packet the address of any interface as its source.
      const isOwn = isLoopback(settings.host ?? "") && this.isThisMachine(source);
      const address = readAnnouncement(data, node.namespace, isOwn ? settings.host! : source);
      if (address !== undefined) this.found(address);
    });
  }

  private isThisMachine(source: string): boolean {
    return interfaces().some(({ address }) => address === source);
  }

  private announce(): void {
    const { node, settings, port } = this.self;
    const message = `${node.namespace}|${node.nodeID}|${port}`;
    for (const [socket, targets] of this.sockets) {
      for (const target of targets) {
        socket.send(message, settings.udpPort, target, (error) => error && this.fail(error));
      }
    }
    if (++this.count === settings.udpMaxDiscovery) return;
    const pause = Math.min(settings.udpPeriod * 1000, this.count === 1 ? REPEAT_AFTER : Infinity);
    this.timer = setTimeout(() => this.announce(), pause);
  }

  private fail(error: unknown): void {
    this.warn(`UDP discovery failed: ${messageOf(error)}. List the other nodes in 'urls'.`);
  }
}
