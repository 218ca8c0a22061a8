/** Kafka's codes for a session that the server has dropped, or counts differently. */
const SESSION_LOST = new Set([70, 71]);

const LAST_EPOCH = 2 ** 31 - 1;

/**
 * Kafka's incremental fetch. The server remembers which partitions a reader wants, so a request and
 * its answer name only those that have moved. A server with no room for a session gets them all.
 */
export class FetchSession<Position extends { readonly offset: bigint }> {
  /** For the next request. The epoch 0 closes the session `id`, and asks for a new one. */
  id = 0;
  epoch = 0;
  private positions: readonly Position[] = [];
  /** Of each position, as the server knows it. */
  private offsets: bigint[] = [];

  /** Those that the next request must name. Give a new list whenever one is added or removed. */
  changed(positions: readonly Position[]): readonly Position[] {
    const { offsets } = this;
    if (positions !== this.positions) this.epoch = 0;
    this.positions = positions;
    this.offsets = positions.map(({ offset }) => offset);
    if (this.epoch === 0) return positions;
    return positions.filter(({ offset }, at) => offset !== offsets[at]);
  }

  /** Takes note of an answer. Returns false if it holds an error that asking again does not mend. */
  accepts({ errorCode, sessionId }: { errorCode: number; sessionId: number }): boolean {
    this.id = errorCode === 0 ? sessionId : 0;
    this.epoch = this.id === 0 ? 0 : (this.epoch % LAST_EPOCH) + 1;
    return errorCode === 0 || SESSION_LOST.has(errorCode);
  }
}
