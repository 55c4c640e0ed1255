// Hides the packages of test/package.json from `npm test`, which has to pass without them.
const { join, sep } = require('node:path');

const HIDDEN = join(__dirname, '../node_modules') + sep;

module.exports = (name, options) => {
  const path = options.defaultResolver(name, options);
  if (path.startsWith(HIDDEN)) throw new Error(`Only the extended specs can import '${name}'`);
  return path;
};
