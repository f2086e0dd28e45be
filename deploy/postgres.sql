-- The database, its owner, and a role for Grafana that can only read. Run it with psql 15 or later.
\getenv streamrisk_password STREAMRISK_DB_PASSWORD
\getenv grafana_password GRAFANA_DB_PASSWORD

CREATE ROLE streamrisk LOGIN PASSWORD :'streamrisk_password';
CREATE ROLE grafana LOGIN PASSWORD :'grafana_password';
ALTER ROLE grafana SET statement_timeout = '30s';

CREATE DATABASE streamrisk OWNER streamrisk ENCODING 'UTF8' LOCALE 'C' TEMPLATE template0;
REVOKE ALL ON DATABASE streamrisk FROM PUBLIC;
GRANT CONNECT ON DATABASE streamrisk TO grafana;

\connect streamrisk
ALTER DEFAULT PRIVILEGES FOR ROLE streamrisk GRANT SELECT ON TABLES TO grafana;
