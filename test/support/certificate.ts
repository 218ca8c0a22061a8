import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

/** Makes a self-signed certificate for 127.0.0.1 with `openssl`. Call `remove` afterwards. */
export function makeCertificate() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "isomer-tls-"));
  const certFile = path.join(folder, "cert.pem");
  const keyFile = path.join(folder, "key.pem");
  const request = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=isomer-test".split(" ");
  const rest = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", keyFile, "-out", certFile];
  execFileSync("openssl", [...request, ...rest], { stdio: "pipe" });
  return {
    certFile,
    keyFile,
    ca: fs.readFileSync(certFile, "utf8"),
    remove: () => fs.rmSync(folder, { recursive: true }),
  };
}
