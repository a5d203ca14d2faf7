-- Perenne's database and its two roles, neither of them a superuser. The PostgreSQL image runs this
-- once, on an empty volume. Elsewhere, give it to psql 15 or later, with both variables set.
\set ON_ERROR_STOP on
\getenv owner_password PERENNE_OWNER_PASSWORD
\getenv password PERENNE_POSTGRES_PASSWORD

-- The owner only migrates. The server and the workers use a role that owns nothing, so it cannot
-- change a table or drop the triggers that guard the audit trail.
CREATE ROLE perenne_owner LOGIN PASSWORD :'owner_password';
CREATE ROLE perenne LOGIN PASSWORD :'password';
CREATE DATABASE perenne OWNER perenne_owner ENCODING 'UTF8' TEMPLATE template0;
REVOKE ALL ON DATABASE perenne FROM PUBLIC;
GRANT CONNECT ON DATABASE perenne TO perenne;

\connect perenne
ALTER DEFAULT PRIVILEGES FOR ROLE perenne_owner
    GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO perenne;
ALTER DEFAULT PRIVILEGES FOR ROLE perenne_owner
    GRANT USAGE, SELECT, UPDATE ON SEQUENCES TO perenne;
