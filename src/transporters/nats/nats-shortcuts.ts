// Two ways past the `nats` package's cost for each message, together about 6% of a lone call's
// round trip. Both rest on its internals, which the conformance suite exercises.
import type { Socket } from "node:net";
import type { NatsConnection } from "nats";

/** Bytes up to which a command fits Node's buffer pool. Past that, one more copy would cost more. */
const SMALL = 2048;

interface Internals {
  protocol: {
    parser: { parse(chunk: Buffer): void };
    transport: { socket: Socket | undefined };
    sendCommand(command: Buffer): void;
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

/** Like the package's `publish`, but a small message is written into one pooled buffer. */
export function publish(
  connection: NatsConnection,
  subject: string,
  data: Buffer,
  reply: string | undefined,
): void {
  if (data.length > SMALL) return connection.publish(subject, data, { reply });
  const head = `PUB ${subject}${reply === undefined ? "" : ` ${reply}`} ${data.length}\r\n`;
  const start = Buffer.byteLength(head);
  const end = start + data.length;
  const command = Buffer.allocUnsafe(end + 2);
  command.write(head);
  command.set(data, start);
  command[end] = 0x0d;
  command[end + 1] = 0x0a;
  protocolOf(connection).sendCommand(command);
}
