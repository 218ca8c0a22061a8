import type { BrokerOptions } from "../../index";

/** An application's options, for a node that joins its cluster only to look: it runs none of the application. */
export function asOnlooker(options: BrokerOptions): BrokerOptions {
  // The call interceptors stay, since the nodes may demand what they add. A class may inject a provider.
  const mayInject = options.callInterceptors?.some((each) => typeof each === "function");
  return {
    ...options,
    ...{ nodeID: null, interceptors: [], created: null, started: null, stopped: null },
    providers: mayInject ? options.providers : [],
  };
}
