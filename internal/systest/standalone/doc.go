// Package standalone tests feeds that run with no Kafka.
package standalone
