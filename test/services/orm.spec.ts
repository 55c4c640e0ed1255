import { describeQueries } from '../sources/suite.js';
import { WORLDS } from '../sources/worlds.js';

describeQueries(
  'on PostgreSQL',
  () => process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test',
  WORLDS.many,
);
