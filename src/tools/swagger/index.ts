export { withAccess } from './with-access.js';
