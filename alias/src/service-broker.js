module.exports = require("isomerjs/moleculer").ServiceBroker;
