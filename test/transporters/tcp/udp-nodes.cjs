// Runs inside a new network namespace, where it makes the only network that there is.
const { execFileSync } = require("node:child_process");
const os = require("node:os");

if (Object.keys(os.networkInterfaces()).length > 0) throw new Error("This is no new namespace.");
for (const command of [
  "link set lo up",
  "link add near type veth peer name far",
  "address add 192.0.2.1/24 broadcast + dev near",
  "link set near up",
  "link set far up",
]) {
  execFileSync("ip", command.split(" "));
}
const isomer = require("isomerjs");
const moleculer = require("../../peers/node_modules/moleculer");

async function meet(namespace, options) {
  const transporter = options ? { type: "TCP", options } : "TCP";
  const brokers = Object.entries({ a: isomer, b: isomer, m: moleculer }).map(([name, library]) => {
    const own = { namespace, nodeID: `${namespace}-${name}`, transporter, logger: false };
    const broker = new library.ServiceBroker(own);
    broker.createService({ name, actions: { id: () => broker.nodeID } });
    return broker;
  });
  for (const broker of brokers) await broker.start();
  const answers = [];
  for (const broker of brokers) {
    await broker.waitForServices(["a", "b", "m"], 25_000, 50);
    for (const name of "abm") answers.push(await broker.call(`${name}.id`));
  }
  const known = (await brokers[0].call("$node.list")).map(({ id }) => id).sort();
  await Promise.all(brokers.map((broker) => broker.stop()));
  return { answers: answers.join(), known: known.join() };
}

// An interface is listed once its carrier is up.
while (!os.networkInterfaces().near) execFileSync("ip", ["link"]);
const broadcast = { udpMulticast: false, udpBroadcast: true, udpPort: 4446 };
Promise.all([meet("one"), meet("two"), meet("three", broadcast)]).then((results) =>
  console.log(JSON.stringify(results)),
);
