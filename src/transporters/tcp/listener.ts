import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { BrokerOptionsError, messageOf } from "../../core/errors";
import { HANDSHAKE_TIMEOUT, type Self } from "./handshake";
import { Inbound, type InboundEvents } from "./inbound";

/** Connections that may be open to this node. More are closed at once. */
const MAX_SOCKETS = 8192;

/** The port that other nodes dial. */
export class Listener {
  private readonly server: Server;
  private readonly sockets = new Set<Socket>();

  constructor(
    private readonly self: Self,
    private readonly events: InboundEvents,
  ) {
    const { tls } = self.settings;
    const accept = (socket: Socket): unknown => new Inbound(self, socket, events);
    this.server = tls
      ? createTlsServer({ ...tls, handshakeTimeout: HANDSHAKE_TIMEOUT }, accept)
      : createServer(accept);
    this.server.maxConnections = MAX_SOCKETS;
    this.server.on("connection", (socket: Socket) => {
      this.sockets.add(socket.once("close", () => this.sockets.delete(socket)));
    });
    this.server.on("tlsClientError", (_error, socket: Socket & { authorizationError?: string }) => {
      const { authorizationError: reason } = socket;
      if (reason) events.fault(`Turned away a node: its certificate is not valid (${reason}).`);
      socket.destroy();
    });
  }

  /** Listens on `self.port`, and sets that if it was 0. */
  async listen(): Promise<void> {
    const { server, self } = this;
    try {
      const where = { port: self.port, host: self.settings.host, exclusive: true };
      await once(server.listen(where), "listening");
    } catch (error) {
      throw new BrokerOptionsError(
        `The TCP transporter cannot listen: ${messageOf(error)}. Check its 'port' and 'host', and that no other node has this node's entry in 'urls'.`,
      );
    }
    server.on("error", (error) => this.events.fault(`Could not accept a node: ${error.message}.`));
    self.port = (server.address() as AddressInfo).port;
  }

  /** Closes the port and every connection to it. */
  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    for (const socket of this.sockets) socket.destroy();
    await closed;
  }
}
