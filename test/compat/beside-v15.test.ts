import { describeBeside } from "./beside-moleculer";

describeBeside("moleculer");
