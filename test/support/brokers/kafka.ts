import { execFile, execFileSync } from "node:child_process";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { promisify } from "node:util";
import { CACHE, which } from "../server-binaries";
import { freePort } from "../servers";
import { until } from "../until";
import { launch, LOGIN, makeHome, missing, supervise } from "./server-process";

const VERSION = "4.1.0";
const JARS = path.join(CACHE, `kafka-${VERSION}`);

const POM = `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>isomer</groupId><artifactId>kafka-for-tests</artifactId><version>1</version>
  <dependencies><dependency>
    <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>${VERSION}</version>
  </dependency></dependencies>
</project>`;

/** Why Kafka cannot be started, if it cannot. */
export const KAFKA_MISSING =
  fs.existsSync(JARS) && which("java") ? undefined : missing("Kafka", "Java 17 and Maven");

/** Gets Kafka's broker from Maven Central. */
export function fetchKafka() {
  if (fs.existsSync(JARS)) return;
  fs.mkdirSync(CACHE, { recursive: true });
  const cwd = fs.mkdtempSync(`${JARS}-`);
  try {
    fs.writeFileSync(path.join(cwd, "pom.xml"), POM);
    const args = ["-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"];
    execFileSync("mvn", args, { cwd, stdio: "inherit" });
    fs.renameSync(path.join(cwd, "jars"), JARS);
  } finally {
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}

/**
 * Starts one Kafka broker with an open port, and one for TLS and `LOGIN`. A client goes where the
 * broker tells it to, so a proxy needs a third: listen on `proxyPort`, and forward to `proxiedPort`.
 * `isTuned` lets Java compile for speed, and not for a quick start.
 */
export async function startKafka({ isTuned = false } = {}) {
  const ports = await Promise.all([1, 2, 3, 4, 5].map(freePort));
  const [port, securePort, proxiedPort, proxyPort, controllerPort] = ports as [number, ...number[]];
  const home = makeHome("kafka");
  const listeners = (proxied: unknown) =>
    `OPEN://127.0.0.1:${port},SECURE://127.0.0.1:${securePort},PROXIED://127.0.0.1:${proxied},CONTROLLER://127.0.0.1:${controllerPort}`;
  const account = `user_${LOGIN.username}="${LOGIN.password}"`;
  const config = home.write(
    "server.properties",
    ...["process.roles=broker,controller", "node.id=1", `log.dirs=${home.folder}/data`],
    `controller.quorum.voters=1@127.0.0.1:${controllerPort}`,
    ...["controller.listener.names=CONTROLLER", "inter.broker.listener.name=OPEN"],
    `listeners=${listeners(proxiedPort)}`,
    `advertised.listeners=${listeners(proxyPort)}`,
    "listener.security.protocol.map=OPEN:PLAINTEXT,PROXIED:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL",
    "sasl.enabled.mechanisms=PLAIN",
    `listener.name.secure.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required ${account};`,
    "ssl.keystore.type=PEM",
    `ssl.keystore.location=${home.write("keys.pem", fs.readFileSync(home.keyFile, "utf8"), home.ca)}`,
    ...["offsets.topic.replication.factor=1", "offsets.topic.num.partitions=1"],
    ...["group.initial.rebalance.delay.ms=0", "log.cleaner.enable=false"],
    ...["log.index.size.max.bytes=65536", "broker.heartbeat.interval.ms=200"],
    "broker.session.timeout.ms=5000",
  );
  const java = { file: which("java")!, env: process.env };
  const quick = isTuned ? [] : ["-XX:TieredStopAtLevel=1"];
  const options = ["-Xmx384m", "-XX:+UseSerialGC", ...quick, "-cp", `${JARS}/*`];
  const format = [
    "kafka.tools.StorageTool",
    "format",
    "-t",
    "aXNvbWVyLWZvci10ZXN0cw",
    "-c",
    config,
  ];
  await promisify(execFile)(java.file, [...options, ...format]);
  // The jars hold no logger, and the notice of that is all that the server prints.
  const start = async () => {
    const child = await launch(java, [...options, "kafka.Kafka", config], home.folder, /SLF4J/);
    await until(() => child.exitCode !== null || accepts(port), 120_000);
    if (child.exitCode !== null) throw new Error(`Kafka ended with ${child.exitCode}.`);
    return child;
  };
  const url = `kafka://127.0.0.1:${port}`;
  const others = { securePort: securePort!, proxiedPort: proxiedPort!, proxyPort: proxyPort! };
  return { url, port, ...others, ca: home.ca, ...(await supervise(start, home.remove)) };
}

/** Kafka opens its ports once it can serve. */
function accepts(port: number) {
  return new Promise<boolean>((resolve) => {
    const socket = net.connect(port, "127.0.0.1", () => resolve(!!socket.destroy()));
    socket.on("error", () => resolve(false));
  });
}
