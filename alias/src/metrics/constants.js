module.exports = require("isomerjs/moleculer").METRIC;
