export { assertPublicEndpoints } from './assert-public-endpoints.js';
export { signedInAs, type TestIdentity, testPrincipal, withTestSignIn } from './test-sign-in.js';
export { testAuthz } from './test-authz.js';
