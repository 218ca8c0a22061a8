import type { ServiceInfo } from "../../core/descriptions";
import { MAX_DESCRIBED_BYTES } from "../limits";

/** Bytes of services that are kept although no node runs them any more, since one soon may. */
const SPARE = 2 * 1024 * 1024;

/** A service counts for at least this many bytes, so that their number is bounded too. */
const MIN_COST = 256;

/** A service that another node has described. */
export interface StoredService {
  /** Undefined if it has no valid name. */
  readonly info: ServiceInfo | undefined;
  /** Of its JSON text. */
  readonly size: number;
}

const costOf = ({ size }: StoredService): number => Math.max(size, MIN_COST);

/** The services of other nodes by digest, so that equal ones are read once and kept once. */
export class ServiceStore {
  private readonly services = new Map<string, StoredService>();
  private bytes = 0;
  private nextSweep = SPARE;

  constructor(private readonly isInUse: (digest: string, service: StoredService) => boolean) {}

  get(digest: string): StoredService | undefined {
    return this.services.get(digest);
  }

  /** Takes a service that it does not have. It stays at least until the next `tidy` or `hasRoom`. */
  add(digest: string, service: StoredService): void {
    this.services.set(digest, service);
    this.bytes += costOf(service);
  }

  /** Whether a service of this many bytes can be added. */
  hasRoom(size: number): boolean {
    if (this.bytes + size > MAX_DESCRIBED_BYTES) this.sweep(0);
    return this.bytes + size <= MAX_DESCRIBED_BYTES;
  }

  /** Lets go of services that are not in use, if many may have gathered. */
  tidy(): void {
    if (this.bytes > this.nextSweep) this.sweep(SPARE);
  }

  clear(): void {
    this.services.clear();
    this.bytes = 0;
    this.nextSweep = SPARE;
  }

  private sweep(spare: number): void {
    for (const [digest, service] of [...this.services].reverse()) {
      if (this.isInUse(digest, service) || (spare -= costOf(service)) >= 0) continue;
      this.services.delete(digest);
      this.bytes -= costOf(service);
    }
    this.nextSweep = this.bytes + SPARE;
  }
}
