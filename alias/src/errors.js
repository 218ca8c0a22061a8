module.exports = require("isomerjs/moleculer").Errors;
