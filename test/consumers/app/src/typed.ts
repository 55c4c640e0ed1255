// With these lines a policy's rules carry their names, which the app's declarations must be able to name.
import { Can } from 'nestjs-authz';
import type { PostPolicy } from './app.module.js';

declare module 'nestjs-authz' {
  interface AuthzTypes {
    policies: { post: PostPolicy };
  }
}

// @ts-expect-error: the policy has no such action
Can('post', 'updat');
