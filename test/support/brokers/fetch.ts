// `npm run servers`: fetches Mosquitto, RabbitMQ and Kafka into a cache folder. It installs nothing.
import { fetchKafka } from "./kafka";
import { fetchMosquitto } from "./mosquitto";
import { fetchRabbit } from "./rabbit";

for (const fetch of [fetchMosquitto, fetchRabbit, fetchKafka]) {
  try {
    fetch();
  } catch (error) {
    console.error(`${fetch.name} failed: ${(error as Error).message}`);
    process.exitCode = 1;
  }
}
