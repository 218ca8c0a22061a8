module.exports = {
  moduleNameMapper: { "^moleculer(/.*)?$": "isomerjs/moleculer$1" },
};
