module.exports = require("isomerjs/moleculer").MetricReporters.Base;
