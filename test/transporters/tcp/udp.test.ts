import { execFile, spawnSync } from "node:child_process";
import { promisify } from "node:util";
import { describeUnless } from "../../support";

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
const trial = ["ip", "link", "add", "near", "type", "veth"];
const flag = ["-n", "-rn"].find(
  (each) => spawnSync("unshare", [each, ...trial], { env }).status === 0,
);
const MISSING =
  "it needs Linux, iproute2 and the right to make a network namespace. Run it as root.";

describeUnless(flag ? undefined : MISSING, "UDP discovery, in a network namespace", () => {
  test("Isomer and Moleculer meet by multicast and by broadcast, each within its namespace", async () => {
    const args = [flag!, process.execPath, require.resolve("./udp-nodes.cjs")];
    const { stdout } = await promisify(execFile)("unshare", args, { env, timeout: 55_000 });
    const clusters = ["one", "two", "three"].map((name) => `${name}-a,${name}-b,${name}-m`);
    expect(JSON.parse(stdout)).toEqual(
      clusters.map((known) => ({ known, answers: [known, known, known].join() })),
    );
  }, 60_000);
});
