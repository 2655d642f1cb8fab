#!/bin/sh
# Runs a streaming replica of the server that PGHOST names, and copies that first if need be.
# Arguments go to postgres.
set -eu

# pg_basebackup writes the manifest last. Without one, what is here is a copy that was cut short.
if [ ! -f "$PGDATA/backup_manifest" ]; then
	find "$PGDATA" -mindepth 1 -delete
	pg_basebackup --pgdata "$PGDATA" --slot replica --write-recovery-conf --checkpoint fast
fi
chmod 700 "$PGDATA"
exec postgres "$@"
