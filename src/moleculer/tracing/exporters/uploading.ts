import { Uploader } from "../../telemetry/uploader";
import { BatchingExporter, type BatchOptions } from "./batching";
import type { ExporterOwner } from "./exporter";

/** An exporter that posts its batches over HTTP, the last one when it stops. */
export abstract class UploadingExporter<O extends BatchOptions> extends BatchingExporter<O> {
  declare protected uploader: Uploader;
  /** The receiver's name, for warnings. */
  protected abstract readonly receiver: string;

  override init(tracer: ExporterOwner): void {
    super.init(tracer);
    this.defaultTags = this.flattenTags(this.defaultTags, true);
    this.uploader = new Uploader(`spans to ${this.receiver}`, this.logger);
  }

  override async stop(): Promise<void> {
    await Promise.all([super.stop(), this.flush(), this.uploader.close()]);
  }
}
