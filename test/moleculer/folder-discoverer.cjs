// A discoverer as a user would write it, for either framework. Its store is a folder.
const fs = require("node:fs");
const path = require("node:path");

module.exports = ({ Discoverers }, folder) => {
  const read = (name) => JSON.parse(fs.readFileSync(path.join(folder, name), "utf8"));
  const write = (name, value) => {
    fs.writeFileSync(path.join(folder, `${name}.new`), JSON.stringify(value));
    fs.renameSync(path.join(folder, `${name}.new`), path.join(folder, name));
  };

  class FolderDiscoverer extends Discoverers.Base {
    async sendLocalNodeInfo() {
      const { nodeID: sender, PROTOCOL_VERSION: ver } = this.broker;
      write(`${sender}.info`, { ...this.broker.getLocalNodeInfo(), sender, ver });
      await this.sendHeartbeat();
    }

    async sendHeartbeat() {
      const { seq, instanceID, id: sender } = this.localNode;
      if (fs.existsSync(path.join(folder, `${sender}.info`)))
        write(`${sender}.beat`, { seq, instanceID, sender, cpu: 1 });
      await this.discoverAllNodes();
    }

    async discoverNode(nodeID) {
      this.processRemoteNodeInfo(nodeID, read(`${nodeID}.info`));
    }

    async discoverAllNodes() {
      const beats = fs.readdirSync(folder).filter((name) => name.endsWith(".beat"));
      const others = beats.map(read).filter(({ sender }) => sender !== this.broker.nodeID);
      for (const beat of others) this.heartbeatReceived(beat.sender, beat);
      for (const { id, available, local } of this.registry.nodes.toArray()) {
        const isStored = others.some(({ sender }) => sender === id);
        if (available && !local && !isStored) this.remoteNodeDisconnected(id, true);
      }
    }

    async localNodeDisconnected() {
      fs.rmSync(path.join(folder, `${this.broker.nodeID}.beat`), { force: true });
      await super.localNodeDisconnected();
    }
  }

  return new FolderDiscoverer({ heartbeatInterval: 1 });
};
