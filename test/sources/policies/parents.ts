import { Controller, Get } from '@nestjs/common';
import { Can, CanList, type ListFilter, Policy, signedIn, Where } from 'nestjs-authz';
import { startApp, startupProblems } from '../../harness/app.js';
import type { Backend } from './backends/backend.js';
import type { Tables } from './tables.js';

/** `parents` against a database, where the loaded row does not hold the field that is tested. */
export function parentsOnDatabase(opened: () => [Tables, Backend]): void {
  function policyWith(parents: unknown) {
    @Policy('doc')
    class DocPolicy {
      source = () => opened()[1].source('doc');
      parents = parents;
      actions = { read: signedIn() };
    }
    return DocPolicy;
  }

  it('holds a child and a list to their parents, as plain SQL does', async () => {
    const [{ fill, run }, backend] = opened();
    await fill({
      folders: [1, 2].map((id) => ({ id, orgId: id * 10 })),
      docs: [1, 2, 1, null].map((folderId, index) => ({ id: index + 1, folderId })),
    });
    @Controller('orgs/:org/folders/:folder/docs')
    class Docs {
      @Can('doc', 'read') @Get(':id') show() {}
      @CanList('doc', 'read') @Get() async list(@Where() where: ListFilter) {
        const [rows] = await backend.find(where());
        return rows!.map(({ id }) => ({ id }));
      }
    }
    const policy = policyWith([{ folder: 'folder.id', org: 'folder.orgId' }]);
    const app = await startApp({ providers: [policy], controllers: [Docs] });
    const idsOf = (rows: { id: number }[]) => rows.map(({ id }) => id).sort();
    for (const [org, folder] of ['10 1', '20 2', '20 1', '10 9'].map((pair) => pair.split(' '))) {
      const path = `/orgs/${org}/folders/${folder}/docs`;
      const ids = idsOf(
        await run(
          `select d.id from docs d join folders f on f.id = d."folderId" where f.id = ${folder} and f."orgId" = ${org}`,
        ),
      );
      expect(idsOf((await app.send(`GET ${path}`, {})).body)).toEqual(ids);
      for (const id of [1, 2, 3, 4])
        expect(await app.status(`GET ${path}/${id}`, {})).toBe(ids.includes(id) ? 200 : 404);
    }
    expect(await app.status('GET /orgs/10/folders/1x/docs/1', {})).toBe(404);
    await app.close();
  });

  it.each([
    ['authorID', `Did you mean 'authorId'?`],
    [{ folderId: 'folder' }, `Name one, as in 'folder.id'`],
    ['due', `no query can express 'due'`],
  ])('does not start with the parent %j', async (parent, problem) => {
    const problems = await startupProblems({ providers: [policyWith([parent])] });
    expect(problems).toEqual([expect.stringMatching(/^DocPolicy.parents: /)]);
    expect(problems[0]).toContain(problem);
  });
}
