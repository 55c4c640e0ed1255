// By default Nest leaves node_modules out of the bundle. This puts all of it in.
const optionalForNest = require('./optional-for-nest.cjs');

module.exports = (options) => ({
  ...options,
  externals: ({ request, context }, done) =>
    optionalForNest(request, context) ? done(null, `commonjs ${request}`) : done(),
  // Nest's own IgnorePlugin would also hide a missing package that nestjs-authz refers to.
  plugins: [],
  output: { ...options.output, filename: 'main.cjs', path: process.env.BUNDLE },
});
