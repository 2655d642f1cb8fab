package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/topology"
)

func init() { commands = append(commands, newTail) }

type tailFlags struct {
	kafka            kafkaFlags
	mapping          mappingFlags
	asJSON, untilEnd bool
}

func newTail(a *app) *cobra.Command {
	var f tailFlags
	cmd := &cobra.Command{
		Use:     "tail",
		Short:   "Print the changesets, from the start",
		Example: "  quadfeed tail --brokers localhost:9092 --mapping music.ttl\n  quadfeed tail --brokers localhost:9092 --json --until-end",
		RunE: func(cmd *cobra.Command, _ []string) error {
			err := a.tailChangesets(cmd.Context(), f)
			if f.untilEnd {
				return err
			}
			return untilStopped(cmd.Context(), err)
		},
	}
	f.kafka.add(cmd.Flags())
	cmd.Flags().StringArrayVarP(&f.mapping.files, "mapping", "m", nil, "R2RML mapping `file` whose prefixes shorten the diff")
	addJSONFlag(cmd.Flags(), &f.asJSON)
	cmd.Flags().BoolVar(&f.untilEnd, "until-end", false, "exit at the end of the topic as it is now")
	return cmd
}

func changesetsOf(feed *topology.Feed) follow.Topic {
	return follow.Topic{Name: feed.Name.Changesets(), Kafka: feed.Kafka.Options()}
}

func (a *app) tailChangesets(ctx context.Context, f tailFlags) error {
	var prefixes map[string]string
	if len(f.mapping.files) > 0 && !f.asJSON {
		parsed, err := f.mapping.read()
		if err != nil {
			return err
		}
		prefixes = parsed.Prefixes
	}
	feed, err := f.kafka.connect(ctx, nil)
	if err != nil {
		return err
	}
	defer feed.Close()
	topic := changesetsOf(feed)
	bounds, err := a.awaitBounds(ctx, topic, !f.untilEnd)
	if err != nil {
		return err
	}
	if bounds.Check(bounds.Complete(nil)) != nil {
		a.log.Warn("the oldest changesets have expired, so these do not add up to the view; dump has all of it")
	}
	var until follow.Offsets
	if f.untilEnd {
		until = bounds.End
	}
	return topic.Read(ctx, bounds.Start, until, func(r follow.Record) error { return a.printChangeset(r.Changeset, f.asJSON, prefixes) })
}

// awaitBounds waits out a broker's hand-over and, if patient, for a worker to create the topic.
func (a *app) awaitBounds(ctx context.Context, topic follow.Topic, patient bool) (follow.Bounds, error) {
	for tries := 0; ; tries++ {
		bounds, err := topic.Bounds(ctx)
		absent := errors.Is(err, kerr.UnknownTopicOrPartition)
		switch {
		case absent && !patient:
			return bounds, fmt.Errorf("there is no topic %s; has a worker been started with this --name?", topic.Name)
		case err == nil || !absent && !kafka.MayPass(err):
			return bounds, err
		case tries == 0:
			a.log.Info("waiting for the topic", "topic", topic.Name, "error", err)
		}
		if err := kafka.Sleep(ctx, 250*time.Millisecond); err != nil {
			return bounds, err
		}
	}
}
