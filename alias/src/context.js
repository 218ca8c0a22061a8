module.exports = require("isomerjs/moleculer").Context;
