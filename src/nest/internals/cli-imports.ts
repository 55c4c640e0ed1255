// The deep imports that only the command line needs. They are apart from `deep-imports.ts`, so that
// a running app does not depend on them.

export { mapToExcludeRoute } from '@nestjs/core/middleware/utils.js';
export { ROUTES } from '@nestjs/core/router/router-module.js';
export { DependenciesScanner } from '@nestjs/core/scanner.js';
