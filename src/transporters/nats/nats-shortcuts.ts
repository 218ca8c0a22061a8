// Two ways past the `nats` package's cost for each message, together about 6% of a lone call's
// round trip. Both rest on its internals, which the conformance suite exercises.
import type { Socket } from "node:net";
import type { NatsConnection } from "nats";

/** Bytes up to which a command fits Node's buffer pool. Past that, one more copy would cost more. */
const SMALL = 2048;

/** Bytes of large messages that wait for one write to the socket. */
const BATCH = 128 * 1024;

const CRLF = Buffer.from("\r\n");

interface Internals {
  protocol: {
    parser: { parse(chunk: Buffer): void };
    transport: { socket: Socket | undefined };
    connected: boolean;
    sendCommand(command: Buffer): void;
    flushPending(): void;
  };
}

const protocolOf = (connection: NatsConnection): Internals["protocol"] =>
  (connection as unknown as Internals).protocol;

/**
 * Feeds the parser from the socket, and no longer through an async generator. What that still holds
 * is parsed in promise jobs, so before the next chunk. Returns the socket.
 */
export function readDirectly(connection: NatsConnection): Socket | undefined {
  const { parser, transport } = protocolOf(connection);
  const { socket } = transport;
  return socket?.removeAllListeners("data").on("data", (chunk: Buffer) => {
    try {
      parser.parse(chunk);
    } catch (cause) {
      // The parser has lost its place. Its message quotes the data, which may hold secrets.
      socket.destroy(new Error("the server sent data that could not be read", { cause }));
    }
  });
}

/** Writes a large message as it is, where the package would copy it into a new buffer. */
function writeUncopied(socket: Socket, head: string, data: Buffer): void {
  if (socket.writableCorked === 0) {
    socket.cork();
    queueMicrotask(() => socket.uncork());
  }
  socket.write(head);
  socket.write(data);
  socket.write(CRLF);
  if (socket.writableLength >= BATCH) socket.uncork();
}

/** Like the package's `publish`, but a small message is written into one pooled buffer. */
export function publish(
  connection: NatsConnection,
  subject: string,
  data: Buffer,
  reply: string | undefined,
): void {
  const protocol = protocolOf(connection);
  const head = `PUB ${subject}${reply === undefined ? "" : ` ${reply}`} ${data.length}\r\n`;
  if (data.length > SMALL) {
    const { socket } = protocol.transport;
    const isUsual = protocol.connected && data.length <= (connection.info?.max_payload ?? 0);
    if (!isUsual || !socket?.writable) return connection.publish(subject, data, { reply });
    protocol.flushPending();
    return writeUncopied(socket, head, data);
  }
  const start = Buffer.byteLength(head);
  const end = start + data.length;
  const command = Buffer.allocUnsafe(end + 2);
  command.write(head);
  command.set(data, start);
  command[end] = 0x0d;
  command[end + 1] = 0x0a;
  protocol.sendCommand(command);
}
