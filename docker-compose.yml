# The whole pipeline on one machine, with the MusicBrainz example. See docs/deploy.md.
#
#   docker compose up --build --detach
#
# The default passwords are for trying it out. Every port is published on loopback only.
name: quadfeed

x-postgres: &postgres
  image: postgres:15.17-bookworm
  restart: unless-stopped
  shm_size: 256m
  healthcheck:
    # Over TCP, which the server does not offer while its first scripts run.
    test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
    interval: 2s
    retries: 60

x-quadfeed: &quadfeed
  build: .
  restart: unless-stopped
  stop_grace_period: 45s
  volumes:
    - ./deploy/quadfeed.yaml:/etc/quadfeed/quadfeed.yaml:ro
    - ./internal/musicbrainz/mapping.ttl:/etc/quadfeed/mapping.ttl:ro
  environment:
    QUADFEED_CONFIG: /etc/quadfeed/quadfeed.yaml
    PGPASSWORD: ${WORKER_PASSWORD:-worker}

services:
  primary:
    <<: *postgres
    command:
      - postgres
      - --hba_file=/etc/postgresql/pg_hba.conf
      - --wal_level=logical
      # A slot that falls further behind is given up, so that it cannot fill the disk.
      - --max_slot_wal_keep_size=4GB
    environment:
      POSTGRES_DB: music
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-postgres}
      REPLICA_PASSWORD: ${REPLICA_PASSWORD:-replica}
      DEBEZIUM_PASSWORD: ${DEBEZIUM_PASSWORD:-debezium}
      WORKER_PASSWORD: ${WORKER_PASSWORD:-worker}
    volumes:
      - primary:/var/lib/postgresql/data
      - ./deploy/postgres/pg_hba.conf:/etc/postgresql/pg_hba.conf:ro
      - ./internal/musicbrainz/schema.sql:/docker-entrypoint-initdb.d/1-schema.sql:ro
      - ./internal/musicbrainz/data.sql:/docker-entrypoint-initdb.d/2-data.sql:ro
      - ./deploy/postgres/access.sql:/docker-entrypoint-initdb.d/3-access.sql:ro
    ports: ["127.0.0.1:${PRIMARY_PORT:-15432}:5432"]

  replica:
    <<: *postgres
    user: postgres
    entrypoint: [sh, /replica.sh]
    command:
      - --hba_file=/etc/postgresql/pg_hba.conf
      # Without it, vacuum on the primary cancels long reads here, and workers have to repeat them.
      - --hot_standby_feedback=on
    environment:
      PGHOST: primary
      PGUSER: replica
      PGPASSWORD: ${REPLICA_PASSWORD:-replica}
    volumes:
      - replica:/var/lib/postgresql/data
      - ./deploy/postgres/pg_hba.conf:/etc/postgresql/pg_hba.conf:ro
      - ./deploy/postgres/replica.sh:/replica.sh:ro
    ports: ["127.0.0.1:${REPLICA_PORT:-15433}:5432"]
    depends_on:
      primary: {condition: service_healthy}

  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    environment:
      CLUSTER_ID: cXVhZGZlZWQtY29tcG9zZQ
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:${KAFKA_PORT:-9092}
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # With one broker, Kafka's defaults would allow neither groups nor transactions.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_HEAP_OPTS: -Xmx768m
    volumes:
      - kafka:/var/lib/kafka/data
    ports: ["127.0.0.1:${KAFKA_PORT:-9092}:9092"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 30s
      retries: 20

  connect:
    image: &debezium quay.io/debezium/connect:3.7.1.Final
    restart: unless-stopped
    environment:
      BOOTSTRAP_SERVERS: kafka:19092
      GROUP_ID: connect
      CONFIG_STORAGE_TOPIC: connect.configs
      OFFSET_STORAGE_TOPIC: connect.offsets
      STATUS_STORAGE_TOPIC: connect.status
      # Debezium confirms its slot only after a flush, and quadfeed wait waits for that.
      OFFSET_FLUSH_INTERVAL_MS: 1000
      CONNECT_CONFIG_PROVIDERS: env
      CONNECT_CONFIG_PROVIDERS_ENV_CLASS: org.apache.kafka.common.config.provider.EnvVarConfigProvider
      DEBEZIUM_PASSWORD: ${DEBEZIUM_PASSWORD:-debezium}
      HEAP_OPTS: -Xmx768m
    ports: ["127.0.0.1:${CONNECT_PORT:-8083}:8083"]
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://localhost:8083/health"]
      interval: 5s
      retries: 60
    depends_on:
      primary: {condition: service_healthy}
      kafka: {condition: service_healthy}

  # Registers the connector and exits. Doing so again changes nothing.
  register:
    image: *debezium
    entrypoint: [curl]
    command: [--fail-with-body, --no-progress-meter, --retry, "10", --retry-all-errors, --request, PUT,
      --header, "Content-Type: application/json", --data-binary, "@/connector.json", "http://connect:8083/connectors/quadfeed/config"]
    volumes:
      - ./deploy/connector.json:/connector.json:ro
    depends_on:
      connect: {condition: service_healthy}

  worker:
    <<: *quadfeed
    command: [run]
    # Docker picks each worker's port on the host: docker compose port worker 8080
    ports: ["127.0.0.1::8080"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/readyz"]
      interval: 3s
      retries: 60
    depends_on:
      replica: {condition: service_healthy}
      register: {condition: service_completed_successfully}

  fuseki:
    build: deploy/fuseki
    restart: unless-stopped
    volumes:
      - fuseki:/fuseki/data
    ports: ["127.0.0.1:${FUSEKI_PORT:-3030}:3030"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3030/music/query?query=ASK%7B%7D"]
      interval: 3s
      retries: 60

  applier:
    <<: *quadfeed
    command: [apply, --patch, "http://fuseki:3030/music/patch"]
    depends_on:
      worker: {condition: service_healthy}
      fuseki: {condition: service_healthy}

volumes:
  primary:
  replica:
  kafka:
  fuseki:
