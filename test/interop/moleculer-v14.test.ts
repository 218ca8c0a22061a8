import { describeInterop } from "./with-moleculer";

describeInterop("moleculer-v14", "4");
