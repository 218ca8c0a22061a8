module.exports = require("isomerjs/moleculer").Serializers;
