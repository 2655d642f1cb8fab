"""Prints the changeset in a record's value as JSON, using no code of quadfeed's.

Usage: read.py FORMAT [AVRO_SCHEMA] < value
"""
import io
import json
import sys

import fastavro
import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.sparql import prepareUpdate

rdflib.NORMALIZE_LITERALS = False


def nquads(quads):
    dataset = rdflib.Dataset()
    for s, p, o, g in quads:
        dataset.add((s, p, o, g))
    return dataset.serialize(format="nquads").replace(" <urn:x-rdflib:default> .\n", " .\n")


def read_sparql(value):
    quads = {"DeleteData": [], "InsertData": []}
    for operation in prepareUpdate(value.decode()).algebra:
        for graph, triples in [(DATASET_DEFAULT_GRAPH_ID, operation["triples"]), *operation["quads"].items()]:
            quads[operation.name] += [(*triple, graph) for triple in triples]
    return {"removed": nquads(quads["DeleteData"]), "added": nquads(quads["InsertData"])}


def read_jsonld(value):
    record = json.loads(value)
    for side in "removed", "added":
        dataset = rdflib.Dataset()
        dataset.parse(data=json.dumps(record[side]), format="json-ld")
        record[side] = nquads(dataset.quads())
    return record


def read_avro(value):
    return fastavro.schemaless_reader(io.BytesIO(value[5:]), json.loads(sys.argv[2]))


readers = {"json": json.loads, "avro": read_avro, "jsonld": read_jsonld, "sparql-update": read_sparql}
json.dump(readers[sys.argv[1]](sys.stdin.buffer.read()), sys.stdout)
