import type { BrokerOptions } from "isomerjs";
import { orderStore } from "./providers";

// The environment overrides any of these: TRANSPORTER=nats://localhost:4222, LOGLEVEL=debug, …
const options: BrokerOptions = {
  namespace: "shop",
  strict: true,
  transporter: "memory",
  cacher: "memory",
  providers: [orderStore],
  requestTimeout: 5000,
  logFormatter: "{nodeID} {mod}: {msg}",
};

export default options;
