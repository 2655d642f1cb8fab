package kafka

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"
)

// Place is an offset, with a leader epoch by the end of which the records before it were written.
//
// A partition that loses its tail, as one replica does in a power cut, gives the lost offsets to new records.
// It does so in a new epoch, so a place tells of the loss however much has been written since.
type Place struct {
	Offset int64
	// Epoch is NoEpoch if it is not known.
	Epoch int32
}

// NoEpoch is Kafka's value for an epoch that is not known.
const NoEpoch = -1

// After returns the place that follows a record that was read.
func After(r *kgo.Record) Place { return Place{r.Offset + 1, r.LeaderEpoch} }

// epochHeader is on a record that stores an offset, whose format has no room for the epoch.
const epochHeader = "quadfeed-read-epoch"

// EpochHeader returns the header that EpochOf reads.
func EpochHeader(epoch int32) kgo.RecordHeader {
	return kgo.RecordHeader{Key: epochHeader, Value: strconv.AppendInt(nil, int64(epoch), 10)}
}

// EpochOf returns the epoch that goes with the offset that a record stores. The record may be nil.
func EpochOf(r *kgo.Record) int32 {
	if epoch, err := strconv.ParseInt(string(header(r, epochHeader)), 10, 32); err == nil {
		return int32(epoch)
	}
	return NoEpoch
}

func header(r *kgo.Record, key string) []byte {
	if r != nil {
		for _, h := range r.Headers {
			if h.Key == key {
				return h.Value
			}
		}
	}
	return nil
}

// Places has a place in each of some partitions.
type Places map[Partition]Place

// Offsets leaves out the epochs.
func (ps Places) Offsets() Offsets {
	offsets := Offsets{}
	for p, place := range ps {
		offsets.Set(p.Topic, p.Number, place.Offset)
	}
	return offsets
}

// Places returns the offsets as places with no epochs.
func (o Offsets) Places() Places {
	places := Places{}
	for topic, partitions := range o {
		for number, offset := range partitions {
			places[Partition{topic, number}] = Place{offset, NoEpoch}
		}
	}
	return places
}

func topicsOf[T any](partitions map[Partition]T) (topics []string) {
	for p := range partitions {
		topics = append(topics, p.Topic)
	}
	slices.Sort(topics)
	return slices.Compact(topics)
}

func among[T any](partitions map[Partition]T) func(kadm.PartitionDetail) bool {
	return func(p kadm.PartitionDetail) bool {
		_, is := partitions[Partition{p.Topic, p.Partition}]
		return is
	}
}

// EndPlaces is Ends, with the epochs.
func EndPlaces(ctx context.Context, client *kgo.Client, topics ...string) (Places, error) {
	return endPlaces(ctx, client, topics, nil)
}

func endPlaces(ctx context.Context, client *kgo.Client, topics []string, only func(kadm.PartitionDetail) bool) (Places, error) {
	ends := Places{}
	return ends, listEach(ctx, client, atEnd, topics, only, func(p kadm.PartitionDetail, answer kmsg.ListOffsetsResponseTopicPartition) {
		ends[Partition{p.Topic, p.Partition}] = Place{answer.Offset, p.LeaderEpoch}
	})
}

// Lost returns the partitions that have lost records before these places, each with the offset at which the loss begins.
// For a place with no epoch it sees a loss only until new records have made up for it, and returns the end.
func Lost(ctx context.Context, client *kgo.Client, places Places) (map[Partition]int64, error) {
	ends, err := endPlaces(ctx, client, topicsOf(places), among(places))
	if err != nil {
		return nil, err
	}
	return LostBy(ctx, client, places, ends)
}

// LostBy is Lost, given ends that were listed after the places were reached. It passes over partitions that have none.
func LostBy(ctx context.Context, client *kgo.Client, places, ends Places) (map[Partition]int64, error) {
	lost, older := map[Partition]int64{}, Places{}
	for p, place := range places {
		end, listed := ends[p]
		if listed && end.Offset < place.Offset {
			lost[p] = end.Offset
		}
		if listed && place.Epoch != NoEpoch && place.Epoch < end.Epoch {
			older[p] = place
		}
	}
	if len(older) == 0 {
		return lost, nil
	}
	if offered, err := offers(ctx, client, kmsg.OffsetForLeaderEpoch); err != nil || !offered {
		return lost, err
	}
	var adding sync.Mutex
	err := askLeaders(ctx, client, topicsOf(older), among(older), func(leader kmsg.Requestor, partitions []kadm.PartitionDetail) error {
		response, err := epochEndsRequest(partitions, older).RequestWith(ctx, leader)
		if err != nil {
			return err
		}
		adding.Lock()
		defer adding.Unlock()
		for _, topic := range response.Topics {
			for _, answer := range topic.Partitions {
				if err := partitionError(topic.Topic, answer.Partition, answer.ErrorCode); err != nil {
					return err
				}
				if p := (Partition{topic.Topic, answer.Partition}); answer.EndOffset >= 0 && answer.EndOffset < older[p].Offset {
					lost[p] = answer.EndOffset
				}
			}
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("asking where an earlier leader's records end: %w", err)
	}
	return lost, nil
}

func epochEndsRequest(partitions []kadm.PartitionDetail, places Places) *kmsg.OffsetForLeaderEpochRequest {
	request := kmsg.NewPtrOffsetForLeaderEpochRequest()
	request.ReplicaID = -1
	for i, p := range partitions {
		if i == 0 || partitions[i-1].Topic != p.Topic {
			request.Topics = append(request.Topics, kmsg.OffsetForLeaderEpochRequestTopic{Topic: p.Topic})
		}
		topic := &request.Topics[len(request.Topics)-1]
		topic.Partitions = append(topic.Partitions, kmsg.OffsetForLeaderEpochRequestTopicPartition{
			Partition: p.Partition, CurrentLeaderEpoch: p.LeaderEpoch, LeaderEpoch: places[Partition{p.Topic, p.Partition}].Epoch})
	}
	return request
}

// offers reports whether the cluster has a request. Services that only speak Kafka's protocol lack some.
func offers(ctx context.Context, client *kgo.Client, key kmsg.Key) (bool, error) {
	request := kmsg.NewPtrApiVersionsRequest()
	request.ClientSoftwareName, request.ClientSoftwareVersion = "quadfeed", "0"
	response, err := request.RequestWith(ctx, client)
	if err != nil {
		return false, fmt.Errorf("asking what Kafka offers: %w", err)
	}
	return kversion.FromApiVersionsResponse(response).HasKey(key.Int16()), nil
}
