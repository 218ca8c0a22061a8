export { makeCertificate } from "./certificate";
export { cleanUpAfterEach } from "./clean-up";
export { deferred } from "./deferred";
export {
  describeOnEachNats,
  describeUnless,
  describeWithCurrentNats,
  describeWithRelease,
  describeWithServers,
} from "./describe-with-servers";
export { startNatsCluster } from "./nats-cluster";
export { startProxy, type TestProxy } from "./proxy";
export { recordingLogger } from "./recording-logger";
export { askRedis, startRedisCluster, startSentinelGroup } from "./redis-groups";
export { which } from "./server-binaries";
export {
  freePort,
  type ServerOptions,
  startNats,
  startRedis,
  startRedisSentinel,
  type TestServer,
} from "./servers";
export { until } from "./until";
