import { describeInterop } from "./with-moleculer";

describeInterop("moleculer", "5");
