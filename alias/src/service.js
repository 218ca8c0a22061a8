module.exports = require("isomerjs/moleculer").Service;
