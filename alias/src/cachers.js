module.exports = require("isomerjs/moleculer").Cachers;
