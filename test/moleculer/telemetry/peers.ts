/** The module `load-peer`, finding packages among the test peers as if the application had them. */
export function loadingFromPeers() {
  const { loadPeer } = jest.requireActual("../../../src/moleculer/telemetry/load-peer");
  return {
    loadPeer: (name: string, user: string, path = name) =>
      ["bunyan", "log4js", "jaeger-client"].includes(name)
        ? require(`../../peers/node_modules/${path}`)
        : loadPeer(name, user, path),
  };
}
