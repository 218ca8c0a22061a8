export type { RecordedFailure } from "./event-failures";
export type { RecordedCall, RecordedEvent } from "./recorder";
export type { Stub } from "./stubs";
export {
  createTestBroker,
  type TestBroker,
  type TestBrokerOptions,
  type TestProvider,
} from "./test-broker";
export { createTestCluster, type TestCluster } from "./test-cluster";
