// Preloaded into the command: once the broker has started, prints what it was given and stops it.
if (require("node:worker_threads").isMainThread) {
  const { prototype } = require("../../dist").ServiceBroker;
  const { start } = prototype;
  prototype.start = async function () {
    await start.call(this);
    const services = this.services
      .map(({ fullName }) => fullName)
      .filter((name) => name !== "$node");
    console.log(`SPY ${JSON.stringify({ options: this.options, services })}`);
    void this.stop();
  };
}
