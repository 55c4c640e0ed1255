const { existsSync } = require('node:fs');
const { join } = require('node:path');

/** Nest itself refers to packages that an app may lack. A bundler may skip those, and no others. */
module.exports = (request, fromFolder) => {
  const name = /^(@[^/]+\/)?[^./][^/]*/.exec(request)?.[0];
  return (
    /node_modules\/@nestjs\//.test(fromFolder) &&
    /^(@nestjs\/|class-)/.test(name) &&
    !existsSync(join(__dirname, 'node_modules', name))
  );
};
