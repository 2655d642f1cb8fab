# The settings of every quadfeed command in the stack. The database's password comes from PGPASSWORD.
mapping: /etc/quadfeed/mapping.ttl
database: postgres://worker@replica:5432/music
primary: postgres://worker@primary:5432/music
brokers: kafka:19092
slot: quadfeed
publication: quadfeed
# The store never shows half a transaction.
cuts: 1s

# Docker publishes this port on loopback, so the page answers to no other site's name.
http: 0.0.0.0:8080
http-host: localhost
