// Preloaded into a process that runs Moleculer on TCP. Moleculer listens on every address, and tells
// other nodes its host name and outer addresses; here it has only loopback.
const net = require("node:net");
const os = require("node:os");

const loopback = Object.entries(os.networkInterfaces()).filter(([, [first]]) => first.internal);
os.networkInterfaces = () => Object.fromEntries(loopback);
os.hostname = () => "127.0.0.1";

const { listen } = net.Server.prototype;
net.Server.prototype.listen = function (where, ...rest) {
  return listen.call(this, where?.exclusive ? { ...where, host: "127.0.0.1" } : where, ...rest);
};

const { connect } = net;
net.connect = (where, ...rest) => {
  if (where?.host === undefined || /^(::ffff:)?127\.0\.0\.1$/.test(where.host)) {
    return connect(where, ...rest);
  }
  console.error(`A test was about to dial ${where.host}.`);
  process.exit(1);
};
