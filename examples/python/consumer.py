"""Keeps a copy of the view in a set. Usage: consumer.py BROKERS TOPIC"""
import json, sys, uuid
from confluent_kafka import Consumer, KafkaException

consumer = Consumer({
    "bootstrap.servers": sys.argv[1],
    "group.id": str(uuid.uuid4()),  # the set starts empty, so read from the start
    "auto.offset.reset": "earliest",
    "isolation.level": "read_committed",
})
consumer.subscribe([sys.argv[2]])
quads = set()
while True:
    if (record := consumer.poll(1)) is not None:
        if record.error():
            raise KafkaException(record.error())
        change = json.loads(record.value())
        quads -= set(change["removed"].split("\n")[:-1])
        quads |= set(change["added"].split("\n")[:-1])
        print(change["subject"], "changed; the view has", len(quads), "quads", flush=True)
