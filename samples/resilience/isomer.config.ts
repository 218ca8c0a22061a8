import type { BrokerOptions, ServiceBroker } from "isomerjs";
import { FlakyBank } from "./flaky-bank";

async function tour(broker: ServiceBroker): Promise<void> {
  const bank = broker.container.resolve(FlakyBank);
  const ask = async (situation: string, apiKey = "demo"): Promise<void> => {
    bank.requests = 0;
    const answer = await broker.call(
      "rates.euro",
      {},
      {
        headers: { apiKey },
        fallbackResponse: (_ctx, error) => `no rate. ${error.message}`,
      },
    );
    console.log(`${situation} (bank requests: ${bank.requests}): ${answer}`);
  };

  await ask("A wrong key", "guess");

  bank.troubles = ["error", "silence"];
  await ask("An error, then silence");

  bank.troubles = ["error", "error", "error"];
  await ask("An outage");

  const halfOpen = new Promise((resolve) => broker.once("$circuit-breaker.half-opened", resolve));
  await broker.call("rates.euro", {}, { retries: 0 }).catch((error) => console.log(error.message));
  await halfOpen;
  await ask("The bank is back");
}

const options: BrokerOptions = {
  nodeID: "demo",
  strict: true,
  // The service would log each of the bank's failures, which this tour causes on purpose.
  logLevel: { rates: "fatal", "*": "warn" },
  started: (broker) => tour(broker).finally(() => broker.stop()),
};

export default options;
