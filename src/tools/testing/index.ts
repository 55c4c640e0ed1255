export { assertPublicEndpoints } from './assert-public-endpoints.js';
export { signedInAs, type TestIdentity, withTestSignIn } from './test-sign-in.js';
export { testPrincipal } from './test-principal.js';
