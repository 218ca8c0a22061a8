export { deferred } from "./deferred";
export { describeUnless, describeWithServers } from "./describe-with-servers";
export { which } from "./server-binaries";
export { type ServerOptions, startNats, startRedis, type TestServer } from "./servers";
export { until } from "./until";
