export type { RecordedFailure } from "./event-failures";
export type { TestProvider } from "./providers";
export type { RecordedCall, RecordedEvent } from "./recorder";
export type { Stub } from "./stubs";
export { createTestBroker, type TestBroker, type TestBrokerOptions } from "./test-broker";
export { createTestCluster, type TestCluster } from "./test-cluster";
