import { createConnection, isIP, type Socket } from "node:net";
import type { NatsConnection } from "nats";
import type { Values } from "../../core/records";

/** Where to connect, and the name that the server's certificate must bear. */
export interface NatsTarget {
  readonly host: string;
  readonly port: number;
  readonly tlsName: string;
}

/** Connects to one server, once. Aborting destroys the socket, whatever state it is in. */
export type NatsConnect = (
  target: NatsTarget,
  options: Values,
  signal: AbortSignal,
) => Promise<NatsConnection>;

interface Transport {
  socket: Socket | undefined;
  connect(server: object, options: Values): Promise<void>;
  dial(server: object): Promise<Socket>;
  setupHandlers(): void;
}

interface Internals {
  setTransportFactory(config: { factory(): Transport }): void;
  NatsConnectionImpl: { connect(options: Values): Promise<NatsConnection> };
}

/**
 * The package removes all of a socket's listeners at each step, also before it reads certificate
 * files and as it closes. An error at such a moment would be an uncaught exception.
 */
function keepErrorListener(socket: Socket): Socket {
  const removeAll = socket.removeAllListeners.bind(socket);
  socket.removeAllListeners = (...event: [(string | symbol)?]) =>
    removeAll(...event).on("error", () => {});
  return socket;
}

function openSocket({ host, port }: NatsTarget, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const socket = createConnection({ host, port, noDelay: true }, () => resolve(socket));
    keepErrorListener(socket);
    signal.addEventListener("abort", () => socket.destroy());
    // A name with several addresses fails with an AggregateError that has no message.
    socket.on("error", (error) =>
      reject(error instanceof AggregateError ? (error.errors[0] as Error) : error),
    );
    socket.on("close", () => reject(new Error("the connection closed")));
  });
}

/**
 * Loads the `nats` package. Its own `connect` cannot be cancelled, and leaves the socket open when
 * a server accepts it and stays silent, which would keep the process alive after `stop()`. So this
 * does what that function does, with a transport that is handed its socket.
 */
export function loadNats(): NatsConnect {
  const internals = require("nats/lib/nats-base-client/internal_mod.js") as Internals;
  const { NodeTransport } = require("nats/lib/src/node_transport.js") as {
    NodeTransport: new () => Transport;
  };

  // The factory is global, so this may also be asked to serve another user of the package.
  class CancellableTransport extends NodeTransport {
    private opened: Socket | undefined;

    override async connect(server: object, options: Values): Promise<void> {
      const own = options.isomer as { target: NatsTarget; signal: AbortSignal } | undefined;
      if (!own) return super.connect(server, options);
      const { tlsName } = own.target;
      this.socket = this.opened = await openSocket(own.target, own.signal);
      return super.connect({ ...server, tlsName: isIP(tlsName) ? "" : tlsName }, options);
    }

    override setupHandlers(): void {
      if (this.opened && this.socket !== this.opened) keepErrorListener(this.socket!);
      super.setupHandlers();
    }

    override dial(server: object): Promise<Socket> {
      return this.opened ? Promise.resolve(this.opened) : super.dial(server);
    }
  }

  return async (target, options, signal) => {
    internals.setTransportFactory({ factory: () => new CancellableTransport() });
    const connection = await internals.NatsConnectionImpl.connect({
      ...options,
      // Without `host`, a certificate for an IP address would be checked against "localhost".
      tls: options.tls ? { host: target.tlsName, ...options.tls } : options.tls,
      servers: [`${isIP(target.host) === 6 ? `[${target.host}]` : target.host}:${target.port}`],
      port: undefined,
      resolve: false,
      reconnect: false,
      waitOnFirstConnect: false,
      ignoreClusterUpdates: true,
      noEcho: false,
      // It would print the login.
      debug: false,
      // The session times the attempt and pings the server.
      timeout: 2 ** 31 - 1,
      pingInterval: 2 ** 31 - 1,
      isomer: { target, signal },
    });
    // Another user of the package who connects in the same tick puts the plain transport back.
    const close = (): void => void connection.close().catch(() => {});
    if (signal.aborted) close();
    else signal.addEventListener("abort", close);
    return connection;
  };
}
