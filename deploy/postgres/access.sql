-- What the pipeline needs of the database. psql runs it once, as the tables' owner.
\getenv replica_password REPLICA_PASSWORD
\getenv debezium_password DEBEZIUM_PASSWORD
\getenv worker_password WORKER_PASSWORD

CREATE ROLE replica LOGIN REPLICATION PASSWORD :'replica_password';
SELECT FROM pg_create_physical_replication_slot('replica');

-- Neither Debezium nor the workers can write. So Debezium cannot publish tables, and the owner does.
CREATE ROLE debezium LOGIN REPLICATION PASSWORD :'debezium_password';
CREATE ROLE worker LOGIN PASSWORD :'worker_password';
GRANT SELECT ON ALL TABLES IN SCHEMA public TO debezium, worker;

CREATE PUBLICATION quadfeed FOR TABLE
    artist, artistcredit, credit, medium, recording, recordingtag, release, releasegroup, tag, track;
