export { auth0 } from './auth0.js';
export { clerk, clerkOrganization } from './clerk.js';
export { cognito } from './cognito.js';
export { entra } from './entra.js';
export { firebase } from './firebase.js';
export { keycloak } from './keycloak.js';
export { okta } from './okta.js';
export { supabase } from './supabase.js';
export { zitadel } from './zitadel.js';
