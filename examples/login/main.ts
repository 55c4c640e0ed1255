import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');

const url = await app.getUrl();
console.log(`
The login example is at ${url}. Paste these into another terminal:

TOKEN=$(curl -s ${url}/login -d 'username=ann&password=ann-password' | cut -d '"' -f 4)
curl -s -w ' %{http_code}\\n' -H "Authorization: Bearer $TOKEN" ${url}/me
curl -s -w ' %{http_code}\\n' -H "Authorization: Bearer $TOKEN" -X POST ${url}/logout
curl -s -w ' %{http_code}\\n' -H "Authorization: Bearer $TOKEN" ${url}/me

Ctrl+C stops it.`);
