package kafka_test

import (
	"encoding/binary"
	"fmt"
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
func hang(t *testing.T, client *kgo.Client, topic string, partition int32, id int64, epoch int16, sequence int32, at time.Time, record kmsg.Record) {
	record.Length = int32(len(record.AppendTo(nil)) - 1)
	const transactional = 0x10
	batch := kmsg.RecordBatch{Magic: 2, Attributes: transactional, FirstTimestamp: at.UnixMilli(), MaxTimestamp: at.UnixMilli(),
		ProducerID: id, ProducerEpoch: epoch, FirstSequence: sequence, NumRecords: 1, Records: record.AppendTo(nil)}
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

// lostMarkers is a history in two partitions: a transaction that is committed in both, and one that hangs.
type lostMarkers struct {
	// reached says how far the second has come in partition 1: nowhere, record, abort or commit.
	reached string
	// timestamps has each partition's type of them. Each partition is a topic.
	timestamps [2]string
	// unlabelled records are as the first release wrote them.
	unlabelled bool
	// crash says that the next holder died between the two requests that end the transaction.
	crash bool
}

func TestATransactionWithLostMarkersEndsAlikeEverywhere(t *testing.T) {
	broker := kafkatest.NewBroker(t, kafkatest.Options{Properties: map[string]string{"transaction.partition.verification.enable": "false"}})
	const own, brokers = "CreateTime", "LogAppendTime"
	for _, reached := range []string{"nowhere", "record", "abort", "commit"} {
		for _, c := range []lostMarkers{
			{reached, [2]string{own, own}, true, false},
			{reached, [2]string{own, own}, true, true},
			{reached, [2]string{brokers, brokers}, true, false},
			{reached, [2]string{brokers, brokers}, false, false},
			{reached, [2]string{own, brokers}, false, false},
			{reached, [2]string{brokers, own}, false, true},
		} {
			t.Run(fmt.Sprint(c), func(t *testing.T) { c.run(t, kafka.Config{Brokers: []string{broker.Addr}}) })
		}
	}
}

func (c lostMarkers) run(t *testing.T, config kafka.Config) {
	t.Parallel()
	topics := []string{kafkatest.Name(), kafkatest.Name()}
	// Kafka 3's protocol lets a client write to a partition that it has not added, and keeps one epoch from one transaction to the next.
	client, err := config.Client(kgo.TransactionalID(topics[0]), kgo.MaxVersions(kversion.V3_5_0()))
	testenv.Must(t, err)
	defer client.Close()
	for i, topic := range topics {
		_, err = kafka.Ensure(t.Context(), client, 0, kafka.Topic{Name: topic, Partitions: 1, Config: map[string]string{"message.timestamp.type": c.timestamps[i]}})
		testenv.Must(t, err)
	}
	id, epoch, err := client.ProducerID(t.Context())
	testenv.Must(t, err)
	write := func(sequence int32, value string, topics ...string) {
		record, now := kmsg.Record{Value: []byte(value)}, time.Now()
		if !c.unlabelled {
			record.Headers = []kmsg.Header{{Key: "quadfeed-transaction", Value: fmt.Appendf(nil, `{"stamp":%d,"last":true}`, now.UnixMilli())}}
		}
		for _, topic := range topics {
			hang(t, client, topic, 0, id, epoch, sequence, now, record)
		}
		time.Sleep(2 * time.Millisecond) // A Writer's steps are a millisecond apart at least.
	}
	mark := func(commit bool, topics ...string) {
		set := kadm.TopicsSet{}
		for _, topic := range topics {
			set.Add(topic, 0)
		}
		_, err = kadm.NewClient(client).WriteTxnMarkers(t.Context(), kadm.TxnMarkers{ProducerID: id, ProducerEpoch: epoch, Commit: commit, Topics: set})
		testenv.Must(t, err)
		time.Sleep(2 * time.Millisecond)
	}
	write(0, "earlier", topics...)
	mark(true, topics...)
	if c.reached == "nowhere" {
		write(1, "hanging", topics[0])
	} else if write(1, "hanging", topics...); c.reached != "record" {
		mark(c.reached == "commit", topics[1])
	}
	if c.crash {
		add := kmsg.AddPartitionsToTxnRequest{TransactionalID: topics[0], ProducerID: id, ProducerEpoch: epoch, Topics: []kmsg.AddPartitionsToTxnRequestTopic{{Topic: topics[0], Partitions: []int32{0}}}}
		added, err := add.RequestWith(t.Context(), client)
		testenv.Must(t, err)
		testenv.Must(t, kerr.ErrorForCode(added.Topics[0].Partitions[0].ErrorCode))
	}

	// The second holder must find nothing left to do.
	for _, records := range [][]*kgo.Record{nil, {{Topic: topics[0], Value: []byte("next")}, {Topic: topics[1], Value: []byte("next")}}} {
		writer, err := config.Take(t.Context(), kafka.Lock{ID: topics[0], Home: kafka.Partition{Topic: topics[0]}, Paired: []kafka.Partition{{Topic: topics[1]}}})
		testenv.Must(t, err)
		defer writer.Close()
		if records != nil {
			testenv.Must(t, writer.Commit(t.Context(), records...))
		}
	}
	want := []string{"earlier", "next"}
	if c.reached == "commit" {
		want = []string{"earlier", "hanging", "next"}
	}
	ends, err := kafka.Ends(t.Context(), client, topics...)
	testenv.Must(t, err)
	for i, topic := range topics {
		var got []string
		testenv.Must(t, config.Read(t.Context(), topic, 0, 0, ends[topic][0], func(records []*kgo.Record, _ int64) error {
			for _, record := range records {
				got = append(got, string(record.Value))
			}
			return nil
		}))
		if !slices.Equal(got, want) {
			t.Errorf("partition %d holds %q", i, got)
		}
	}
}
