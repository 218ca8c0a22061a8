import { ServiceBroker, Transporters } from "isomerjs";
import { startRawPeer } from "../support/raw-peer";

test("stop() waits for a node whose first packet is unread, as it may be calling already", async () => {
  const network = {};
  const transporter = new Transporters.Memory({ network });
  const broker = new ServiceBroker({ nodeID: "node", transporter, logger: false });
  await broker.start();
  const newcomer = await startRawPeer(new Transporters.Memory({ network }), "MOL", "newcomer");
  newcomer.send("DISCOVER", {});
  await broker.stop();
  await newcomer.vanish();
  expect(newcomer.packets("PING")).toHaveLength(1);
});
