// A replica that is killed. It notes each event in a file before the event is acknowledged.
const fs = require("node:fs");
const { ServiceBroker } = require("isomerjs");

const [url, namespace, file] = process.argv.slice(2);
const out = fs.openSync(file, "a");
const eventStore = { type: url, claimTimeout: 1000 };
const broker = new ServiceBroker({ namespace, eventStore, logger: false });
const noted = {
  durable: true,
  async handler({ params }) {
    await new Promise((resolve) => setTimeout(resolve, 5));
    fs.writeSync(out, `${params}\n`);
  },
};
broker.createService({ name: "billing", events: { placed: noted, paid: noted } });
process.on("disconnect", () => void broker.stop());
void broker.start().then(() => process.send("ready"));
