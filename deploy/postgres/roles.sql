-- Run once by a superuser, with psql 15 or later and both passwords in the environment.
\getenv owner_password PARKGRID_DB_PASSWORD
\getenv reader_password PARKGRID_READER_PASSWORD

CREATE ROLE parkgrid LOGIN PASSWORD :'owner_password';
CREATE ROLE parkgrid_reader LOGIN PASSWORD :'reader_password';
ALTER ROLE parkgrid_reader SET statement_timeout = '60s';
CREATE DATABASE parkgrid OWNER parkgrid;
REVOKE ALL ON DATABASE parkgrid FROM PUBLIC;
GRANT CONNECT ON DATABASE parkgrid TO parkgrid_reader;

\connect parkgrid
-- parkgrid creates its tables and views later, on first use and with each upgrade.
ALTER DEFAULT PRIVILEGES FOR ROLE parkgrid GRANT SELECT ON TABLES TO parkgrid_reader;
