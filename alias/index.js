module.exports = require("isomerjs/moleculer");
