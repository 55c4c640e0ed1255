import { Controller, Get } from '@nestjs/common';
import {
  ApiBearerAuth,
  ApiOAuth2,
  ApiOkResponse,
  ApiProperty,
  DocumentBuilder,
  SwaggerModule,
} from '@nestjs/swagger';
import { Validator } from '@seriousme/openapi-schema-validator';
import {
  Can,
  CanList,
  type ListFilter,
  Policy,
  Public,
  Resource,
  Roles,
  Serves,
  Where,
} from 'nestjs-authz';
import { withAccess } from 'nestjs-authz/swagger';
import { type AppSpec, startApp } from '../../harness/app.js';
import { FolderPolicy, postPolicy } from '../report/press.js';

class FolderDto {
  @ApiProperty({ type: String }) id!: string;
  @ApiProperty({ type: String }) ownerId!: string;
}
class PostDto {
  @ApiProperty({ type: String }) id!: string;
  @ApiProperty({ type: String, description: 'For editors.' }) notes!: string;
  @ApiProperty({ type: () => PostDto }) secret!: unknown;
  @ApiProperty({ type: FolderDto, nullable: true }) folder!: FolderDto;
}
class PageDto {
  @ApiProperty({ type: [PostDto] }) items!: PostDto[];
  @ApiProperty({ type: Number }) total!: number;
}

async function documentOf(spec: AppSpec, builder = new DocumentBuilder()) {
  const app = await startApp({ providers: [FolderPolicy, postPolicy()], ...spec });
  const document: any = withAccess(
    app.nest,
    SwaggerModule.createDocument(app.nest, builder.build()),
  );
  const text = JSON.stringify(document);
  expect(await new Validator().validate(JSON.parse(text))).toEqual({ valid: true });
  expect(JSON.stringify(withAccess(app.nest, document))).toBe(text);
  return { app, paths: document.paths, schemas: document.components.schemas };
}

it('marks the fields that a caller may not get, and requires only those that each gets', async () => {
  @Controller()
  class Posts {
    @ApiOkResponse({ type: PostDto }) @Can('post', 'read') @Get(':id') show(
      @Resource() post: unknown,
    ) {
      return post;
    }
  }
  const { app, paths, schemas } = await documentOf({ controllers: [Posts] });
  expect(paths['/{id}'].get).toMatchObject({
    description: '**Access:** `can read post, sign-in optional`',
    security: [{}, { jwt: [] }],
    responses: { 401: { description: 'The credential is missing or not valid.' } },
  });
  expect(schemas.PostDto.properties).toMatchObject({
    notes: {
      'x-access': 'author of post',
      description: 'For editors.\n\n**Served only for:** `author of post`',
    },
    secret: { 'x-access': 'never', allOf: [{ $ref: '#/components/schemas/PostDto' }] },
  });
  expect(schemas.PostDto.properties.id).toEqual({ type: 'string' });
  expect(schemas.FolderDto.properties.ownerId['x-access']).toBe('role admin');
  expect([schemas.PostDto.required, schemas.FolderDto.required]).toEqual([
    ['id', 'folder'],
    ['id'],
  ]);
  await app.send('GET /open').expect(200, { id: 'open', title: 'Hi', folder: null });
  await app.send('GET /own').expect(401);
});

it('follows at, with an envelope that the document leaves out', async () => {
  @Controller()
  class Posts {
    @ApiOkResponse({ type: PageDto })
    @CanList('post', 'read')
    @Serves('post', { at: 'items' })
    @Get()
    list(@Where() _where: ListFilter) {}
  }
  const { schemas } = await documentOf({ controllers: [Posts], options: { envelope: 'data' } });
  expect(schemas.PageDto.required).toEqual(['items', 'total']);
  expect(schemas.PostDto.required).toEqual(['id', 'folder']);
});

it('marks what is nested in a policy that has no read list', async () => {
  @Policy('post')
  class OnlyNested {
    fields = { nested: { folder: 'folder' } };
  }
  @Controller()
  class Posts {
    @ApiOkResponse({ type: PostDto }) @Public() @Serves('post') @Get() show() {}
  }
  const providers = [FolderPolicy, OnlyNested];
  const { schemas } = await documentOf({ controllers: [Posts], providers });
  expect(schemas.PostDto.required).toEqual(['id', 'notes', 'secret', 'folder']);
  expect(schemas.FolderDto.required).toEqual(['id']);
});

it('marks nothing under @Serves(false), and says so', async () => {
  @Controller()
  class Posts {
    @ApiOkResponse({ type: PostDto }) @Can('post', 'update') @Serves(false) @Get(':id') raw() {}
  }
  const { paths, schemas } = await documentOf({ controllers: [Posts] });
  expect(JSON.stringify(schemas)).not.toContain('x-access');
  expect(paths['/{id}'].get.description).toContain('answer not cut');
});

it(`keeps the security that the app has set`, async () => {
  @Controller()
  class Own {
    @ApiOAuth2(['posts.write']) @Roles('admin') @Get('a') a() {}
    @ApiBearerAuth() @Public() @Get('b') b() {}
    @Roles('admin') @Get('c') c() {}
  }
  const flows = { implicit: { authorizationUrl: 'https://id.example.com', scopes: {} } };
  const builder = new DocumentBuilder().addOAuth2({ type: 'oauth2', flows }).addBearerAuth();
  const { paths } = await documentOf({ controllers: [Own] }, builder);
  expect(['/a', '/b', '/c'].map((path) => paths[path].get.security)).toEqual([
    [{ oauth2: ['posts.write'] }],
    [{ bearer: [] }],
    [{ bearer: [] }],
  ]);
  expect(Object.keys(paths['/a'].get.responses)).toEqual(['200', '401', '403']);
});
