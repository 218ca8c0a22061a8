import type { Transporter } from "isomerjs";
import { recordingLogger, until } from "./index";

const DIRECT = ["REQ", "RES", "EVENT", "INFO", "CATALOG", "DISCOVER", "PING", "PONG", "FRAME"];

/** A node made of nothing but a transporter: it records what it is sent, and answers only pings. */
export async function startRawPeer(transporter: Transporter, prefix: string, nodeID: string) {
  const messages: { type: string; data: Buffer }[] = [];
  const ignore = () => {};
  await transporter.connect({
    logger: recordingLogger(),
    disconnected: ignore,
    reconnected: ignore,
    undelivered: ignore,
  });

  const peer = {
    messages,
    /** Publishes bytes on a topic such as `REQ.node`. */
    publish: (topic: string, data: string | Buffer) =>
      transporter.publish(`${prefix}.${topic}`, data),
    /** Publishes a JSON packet in its envelope. */
    send: (topic: string, packet: object) =>
      peer.publish(topic, JSON.stringify({ ver: "5", sender: nodeID, ...packet })),
    /** Offers actions of the service `raw`. */
    announce(actions: string[], fields: object = {}) {
      const byName = Object.fromEntries(actions.map((name) => [name, { name }]));
      const services = [{ name: "raw", actions: byName, events: { "raw.*": { name: "raw.*" } } }];
      peer.send("INFO", { services, instanceID: "one", seq: 1, ...fields });
    },
    /** The JSON packets of one type so far. */
    packets: (type: string): any[] =>
      messages.filter((each) => each.type === type).map(({ data }) => JSON.parse(data.toString())),
    /** Waits for a JSON packet. */
    next: (type: string, test: (packet: any) => boolean = () => true) =>
      until(() => peer.packets(type).find(test)),
    /** Ends the connection without a goodbye. */
    vanish: () => transporter.disconnect(),
  };

  for (const type of DIRECT) {
    transporter.subscribe(`${prefix}.${type}.${nodeID}`, (data) => {
      messages.push({ type, data: Buffer.from(data) });
      const ping = type === "PING" && data[0] === 0x7b && JSON.parse(data.toString());
      if (ping)
        peer.send(`PONG.${ping.sender}`, { id: ping.id, time: ping.time, arrived: Date.now() });
    });
  }
  await transporter.flush();
  return peer;
}
