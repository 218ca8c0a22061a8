module.exports = require("isomerjs/moleculer").Middlewares;
