module.exports = require("isomerjs/moleculer").MetricReporters;
