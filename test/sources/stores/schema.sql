create type status as enum ('draft', 'live', 'ann');

create table users (
  id integer primary key,
  org_id integer,
  handle text,
  active boolean,
  manager_id integer
);

create table docs (
  id integer primary key,
  org_id integer,
  author_id integer,
  parent_id integer,
  owner varchar(40),
  key uuid,
  big bigint,
  small smallint,
  code char(3),
  status status,
  published boolean,
  score double precision,
  archived_at timestamptz,
  day date,
  editors text[],
  readers integer[],
  meta jsonb,
  price numeric
);
create index docs_author on docs (author_id);
create index docs_key on docs (key);
create index docs_owner on docs (owner);

create table members (
  doc_id integer,
  user_id integer,
  role text,
  primary key (doc_id, user_id)
);
