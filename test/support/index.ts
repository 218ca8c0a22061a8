export { makeCertificate } from "./certificate";
export { cleanUpAfterEach } from "./clean-up";
export { deferred } from "./deferred";
export { describeUnless, describeWithRelease, describeWithServers } from "./describe-with-servers";
export { startProxy } from "./proxy";
export { recordingLogger } from "./recording-logger";
export { which } from "./server-binaries";
export {
  type ServerOptions,
  startNats,
  startRedis,
  startRedisSentinel,
  type TestServer,
} from "./servers";
export { until } from "./until";
