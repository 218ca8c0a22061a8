module.exports = require("isomerjs/moleculer").Validators.Fastest;
