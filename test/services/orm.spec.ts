import { describeQueries } from '../orm/suite.js';

describeQueries(
  'on PostgreSQL',
  () => process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test',
);
