module.exports = require("isomerjs/moleculer").Transporters;
