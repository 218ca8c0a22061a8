/** The promise that the senders of a frame's events get: it resolves once the transporter has them. */
export class Handover {
  readonly promise: Promise<void>;
  /** Resolves the promise, or with an error rejects it. Only the first call counts. */
  settle!: (error?: Error) => void;

  constructor() {
    this.promise = new Promise((resolve, reject) => {
      this.settle = (error): void => (error === undefined ? resolve() : reject(error));
    });
  }
}
