module.exports = require("isomerjs/moleculer").Loggers.Base;
