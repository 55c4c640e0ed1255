// Runs one project of jest.config.ts: `node scripts/test.js <project> [spec paths and Jest's flags]`.
import { existsSync } from 'node:fs';
import { jest } from './jest.js';

const [project, ...args] = process.argv.slice(2);
// `npm test -- test/identity` runs all of that folder, its extended specs too.
const isByPath = project === 'default' && args.some((arg) => existsSync(arg));
const projects = isByPath ? ['default', 'extended'] : [project];
// The flag comes last, since it would take a path after it for the name of another project.
process.exitCode = jest([...args, '--selectProjects', ...projects]) ? 0 : 1;
