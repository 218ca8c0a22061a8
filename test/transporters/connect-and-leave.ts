// A child process: disconnects once the server is in the given state, and must then end by itself.
import { createTransporter } from "../../src/transporters";
import { recordingLogger } from "../support/recording-logger";
import { until } from "../support/until";

async function main(url: string, state: string) {
  const transporter = createTransporter({ type: url, options: { connectTimeout: 600_000 } })!;
  const logger = recordingLogger();
  const ignore = () => {};
  const outcome = transporter
    .connect({ logger, disconnected: ignore, reconnected: ignore, undelivered: ignore })
    .then(
      () => "connected",
      (error: Error) => error.message,
    );
  if (state === "silent") {
    await until(() => {
      const resources = process.getActiveResourcesInfo();
      return resources.includes("TCPSocketWrap") && !resources.includes("ConnectWrap");
    });
  } else if (state !== "not reached yet") await until(() => logger.lines.length > 0);
  if (state === "connected") {
    // A message that spans many reads.
    transporter.subscribe("t", ignore);
    await transporter.flush();
    transporter.publish("t", Buffer.alloc(1_000_000));
  }
  await transporter.disconnect();
  console.log(await outcome);
  await until(() => !process.getActiveResourcesInfo().includes("Timeout"), 500);
}

void main(process.argv[2]!, process.argv[3]!);
