/** Whether Node refused a certificate or a TLS handshake, which trying again cannot mend. */
export function isTlsMistake(error: unknown): boolean {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === "string" && /CERT|UNABLE_TO_VERIFY|^ERR_(SSL|OSSL)_/.test(code);
}
