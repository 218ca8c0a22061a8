import { startProxy, type TestProxy } from "./proxy";
import { freePort, type ServerOptions, startNats } from "./servers";
import { until } from "./until";

export interface NatsClusterOptions extends Pick<ServerOptions, "current"> {
  /** Leads each route through a proxy, so that `cutRoute` works. */
  proxied?: boolean;
  /** Whether the servers tell clients of each other. Default true. */
  advertise?: boolean;
  /** More lines for the configuration file of the server with this index. */
  config?: (index: number) => string;
}

const INDEXES = [0, 1, 2];

/** Starts three NATS servers, `n0` to `n2`, and resolves once each has a route to the others. */
export async function startNatsCluster(options: NatsClusterOptions = {}) {
  const { current, proxied, advertise = true, config } = options;
  const routePorts = await Promise.all(INDEXES.map(freePort));
  const monitorPorts = await Promise.all(INDEXES.map(freePort));
  const proxies = new Map<string, TestProxy>();
  const proxyOf = (a: number, b: number) => proxies.get([a, b].sort().join())!;
  // Servers also dial the addresses that they hear of, which would lead around the proxies.
  const deadEnd = proxied ? await startProxy(0) : undefined;
  if (deadEnd) {
    deadEnd.treat = () => "close";
    for (const to of INDEXES) {
      for (const from of INDEXES.slice(0, to))
        proxies.set(`${from},${to}`, await startProxy(routePorts[to]!));
    }
  }
  const routesOf = (from: number) =>
    INDEXES.filter((to) => (proxied ? to > from : to !== from))
      .map((to) => `"nats://127.0.0.1:${proxied ? proxyOf(from, to).port : routePorts[to]}"`)
      .join();
  const servers = await Promise.all(
    INDEXES.map((index) =>
      startNats({
        current,
        config: `
          server_name: n${index}
          http: "127.0.0.1:${monitorPorts[index]}"
          lame_duck_grace_period: "1s"
          lame_duck_duration: "30s"
          cluster {
            name: c${routePorts[0]}
            listen: "127.0.0.1:${routePorts[index]}"
            routes: [${routesOf(index)}]
            no_advertise: ${!advertise}
            ${deadEnd ? `advertise: "127.0.0.1:${deadEnd.port}"` : ""}
          }
          ${config?.(index) ?? ""}`,
      }),
    ),
  );

  async function hasRoutes(port: number) {
    const response = await fetch(`http://127.0.0.1:${port}/routez`, {
      headers: { connection: "close" },
    });
    const { routes } = (await response.json()) as { routes: { account?: string }[] };
    // From NATS 2.10 on, a route is a pool of three connections and one for the system account.
    const isPooled = current || routes.some(({ account }) => account);
    return routes.length === (INDEXES.length - 1) * (isPooled ? 4 : 1);
  }

  const cluster = {
    servers,
    /** All three servers, with commas between them. */
    url: servers.map(({ url }) => url).join(),
    /** Resolves once each server has a route to the others. */
    async whole() {
      for (const port of monitorPorts) await until(() => hasRoutes(port));
    },
    /** The proxy that carries the route between two servers. */
    route: proxyOf,
    /** Breaks the route between two servers, until `mendRoute`. */
    cutRoute(a: number, b: number) {
      proxyOf(a, b).treat = () => "close";
      proxyOf(a, b).cut();
    },
    mendRoute: (a: number, b: number) => void (proxyOf(a, b).treat = () => "forward"),
    async stop() {
      await Promise.all(servers.map((server) => server.kill()));
      await Promise.all([deadEnd, ...proxies.values()].map(async (proxy) => proxy?.stop()));
    },
  };
  await cluster.whole();
  return cluster;
}
