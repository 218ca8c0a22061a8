module.exports = require("isomerjs/moleculer").Utils;
