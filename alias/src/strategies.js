module.exports = require("isomerjs/moleculer").Strategies;
