import type { TokenService } from 'nestjs-authz';

/** Lines to paste into a shell, each under the status that it gets. */
export async function tour(url: string, tokens: TokenService): Promise<string> {
  const ann = await tokens.issue({ id: 'ann', roles: ['editor'] });
  const bob = await tokens.issue({ id: 'bob' });
  const admin = await tokens.issue({ id: 'root', roles: ['admin'] });

  const curl = (method: string, path: string, token?: string, title?: string) =>
    [
      `curl -s -w ' %{http_code}\\n' -X ${method} ${url}${path}`,
      title && `-d 'title=${title}'`,
      token && `-H 'Authorization: Bearer ${token}'`,
    ]
      .filter(Boolean)
      .join(' ');

  return [
    ['200: a public route', curl('GET', '/posts')],
    ['401: no token', curl('POST', '/posts', undefined, 'Anonymous')],
    ['403: bob lacks the permission posts:create', curl('POST', '/posts', bob, 'By bob')],
    ['201: ann has it, as an editor', curl('POST', '/posts', ann, 'By ann')],
    ['200: ann edits her own post', curl('PATCH', '/posts/1', ann, 'Edited by ann')],
    ['403: bob cannot edit it', curl('PATCH', '/posts/1', bob, 'Edited by bob')],
    ['200: an admin can', curl('PATCH', '/posts/1', admin, 'Edited by an admin')],
    ['404: a missing post', curl('PATCH', '/posts/999', ann, 'Nowhere')],
    ['500: a forgotten route names itself', curl('GET', '/posts/drafts', ann)],
  ]
    .map(([expected, line]) => `# ${expected}\n${line}\n`)
    .join('\n');
}
