module.exports = require("isomerjs/moleculer").Cachers.Memory;
