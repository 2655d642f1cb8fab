brokers: kafka:9092
mapping: /etc/quadfeed/mapping.ttl
# The two URLs hold passwords, so they come from the Secret.
database-file: /run/quadfeed/database
primary-file: /run/quadfeed/primary
log-format: json

# Probes and Prometheus need more than loopback. The page has no password: see the NetworkPolicy.
http: 0.0.0.0:8080
http-host: localhost
