/** The peers that keep what their decorators note to themselves, with a file that each always loads. */
const PEER =
  /^(.*[\\/]node_modules[\\/](tsyringe|class-transformer|class-validator))[\\/](?:dist[\\/])?cjs[\\/]index\.js$/;

/** One message for each peer that this process has loaded from more than one folder. */
export function findPeerCopies(): string[] {
  const folders = new Map<string, string[]>();
  // A bundle may have no cache of modules.
  for (const file of Object.keys(require.cache ?? {})) {
    const [, folder, name] = (file.endsWith("index.js") && PEER.exec(file)) || [];
    if (name !== undefined) folders.set(name, [...(folders.get(name) ?? []), folder!]);
  }
  return [...folders]
    .filter(([, copies]) => copies.length > 1)
    .map(
      ([name, copies]) =>
        `${copies.length} copies of ${name} are loaded (${copies.join(", ")}), and Isomer may not see the decorators of the other. Run 'npm ls ${name}' to see who needs which, then 'npm dedupe'; install a linked Isomer from a tarball.`,
    );
}
