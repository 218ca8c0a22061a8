module.exports = require("isomerjs/moleculer").TracerExporters;
