import { NestFactory } from '@nestjs/core';
import { TokenService } from 'nestjs-authz';
import { AppModule } from './app.module.js';
import { tour } from './tour.js';

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');

const url = await app.getUrl();
console.log(`
The blog is at ${url}. The error above is on purpose: one route declares nothing.
Paste these into another terminal:

${await tour(url, app.get(TokenService))}
Ctrl+C stops it.`);
