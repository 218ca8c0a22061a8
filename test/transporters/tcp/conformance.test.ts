import { conformance, MAX_PAYLOAD } from "../conformance";
import { seat, tcp } from "./support";

/** What a packet needs beside its payload: Moleculer's share of a read, and the header. */
const OVERHEAD = 65_536 + 6;

let urls: string[];
let count: number;
beforeEach(async () => {
  urls = (await Promise.all([seat("n0"), seat("n1")])).map(({ url }) => url);
  count = 0;
});

/** All that the transporter needs of a broker. */
const localNode = (nodeID: string) => ({
  ...{ nodeID, prefix: "MOL", namespace: "", instanceID: `${nodeID}-run`, protocol: "5" },
  topic: (kind: string, target?: string) => `MOL.${kind}${target ? `.${target}` : ""}`,
  encode: (_type: string, packet: object, sender = nodeID) =>
    JSON.stringify({ ...packet, ver: "5", sender }),
  decode: (_type: string, data: Buffer) => JSON.parse(data.toString()),
});

conformance({
  option: () => ({
    ...tcp({ urls, maxPacketSize: MAX_PAYLOAD + OVERHEAD }),
    node: localNode(`n${count++}`),
  }),
  hasQueueGroups: false,
});
