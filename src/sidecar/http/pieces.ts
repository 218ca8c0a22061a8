/** Pieces that are kept apart before they are joined. */
const LOOSE = 256;

/** Gathers bytes. A sender's tiny chunks would take a hundred times their size if each were kept. */
export class Pieces {
  size = 0;
  private readonly list: Buffer[] = [];
  private loose = 0;

  add(piece: Buffer): void {
    const { list } = this;
    this.size += piece.length;
    list.push(piece);
    if (++this.loose < LOOSE) return;
    list.push(Buffer.concat(list.splice(-LOOSE)));
    this.loose = 0;
  }

  join(): Buffer {
    return this.list.length === 1 ? this.list[0]! : Buffer.concat(this.list, this.size);
  }
}
