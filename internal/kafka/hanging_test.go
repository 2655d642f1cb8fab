package kafka_test

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// hang writes a transactional record of which the transaction's coordinator knows nothing.
func hang(t *testing.T, client *kgo.Client, topic string, partition int32, id int64, epoch int16, at time.Time) {
	record := kmsg.Record{Value: []byte("hanging")}
	record.Length = int32(len(record.AppendTo(nil)) - 1)
	const transactional = 0x10
	batch := kmsg.RecordBatch{Magic: 2, Attributes: transactional, FirstTimestamp: at.UnixMilli(), MaxTimestamp: at.UnixMilli(),
		ProducerID: id, ProducerEpoch: epoch, NumRecords: 1, Records: record.AppendTo(nil)}
	raw := batch.AppendTo(nil)
	binary.BigEndian.PutUint32(raw[8:], uint32(len(raw)-12))
	binary.BigEndian.PutUint32(raw[17:], crc32.Checksum(raw[21:], crc32.MakeTable(crc32.Castagnoli)))
	request := kmsg.NewPtrProduceRequest()
	request.TransactionID, request.Acks, request.TimeoutMillis = &topic, -1, 10_000
	request.Topics = []kmsg.ProduceRequestTopic{{Topic: topic, Partitions: []kmsg.ProduceRequestTopicPartition{{Partition: partition, Records: raw}}}}
	testenv.Eventually(t, func() error {
		response, err := request.RequestWith(t.Context(), client)
		if err != nil {
			return err
		}
		return kerr.ErrorForCode(response.Topics[0].Partitions[0].ErrorCode)
	})
}

func TestATransactionWithLostMarkersEndsAlikeEverywhere(t *testing.T) {
	broker := kafkatest.NewBroker(t, kafkatest.Options{Properties: map[string]string{"transaction.partition.verification.enable": "false"}})
	config := kafka.Config{Brokers: []string{broker.Addr}}
	for marker, want := range map[string][]string{"none": {"next"}, "abort": {"next"}, "commit": {"hanging", "next"}} {
		topic := kafkatest.Name()
		// The older protocol lets a client write to a partition that it has not added.
		client, err := config.Client(kgo.TransactionalID(topic), kgo.MaxVersions(kversion.V3_5_0()))
		testenv.Must(t, err)
		defer client.Close()
		_, err = kafka.Ensure(t.Context(), client, 0, kafka.Topic{Name: topic, Partitions: 2})
		testenv.Must(t, err)
		id, epoch, err := client.ProducerID(t.Context())
		testenv.Must(t, err)
		now := time.Now()
		hang(t, client, topic, 0, id, epoch, now)
		hang(t, client, topic, 1, id, epoch, now)
		if marker != "none" {
			_, err = kadm.NewClient(client).WriteTxnMarkers(t.Context(), kadm.TxnMarkers{ProducerID: id, ProducerEpoch: epoch, Commit: marker == "commit", Topics: kadm.TopicsSet{topic: {1: {}}}})
			testenv.Must(t, err)
		}

		writer, err := config.OpenWriter(t.Context(), topic, kafka.Partition{Topic: topic}, kafka.Partition{Topic: topic, Number: 1})
		testenv.Must(t, err)
		defer writer.Close()
		testenv.Must(t, writer.Commit(t.Context(), &kgo.Record{Topic: topic, Value: []byte("next")}, &kgo.Record{Topic: topic, Partition: 1, Value: []byte("next")}))
		ends, err := kafka.Ends(t.Context(), client, topic)
		testenv.Must(t, err)
		for partition, end := range ends[topic] {
			var got []string
			testenv.Must(t, config.Read(t.Context(), topic, partition, 0, end, func(records []*kgo.Record, _ int64) error {
				for _, record := range records {
					got = append(got, string(record.Value))
				}
				return nil
			}))
			if !slices.Equal(got, want) {
				t.Errorf("with marker %s in partition 1, partition %d holds %q", marker, partition, got)
			}
		}
	}
}
