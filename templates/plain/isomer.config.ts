import type { BrokerOptions } from "isomerjs";

// The environment overrides any of these: TRANSPORTER=nats://localhost:4222, LOGLEVEL=debug, …
const options: BrokerOptions = {
  strict: true,
  cacher: "memory",
  requestTimeout: 10_000,
};

export default options;
