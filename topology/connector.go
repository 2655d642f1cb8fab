package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
	"github.com/quadfeed/quadfeed/topology/internal/connector"
	"github.com/quadfeed/quadfeed/topology/internal/progress"
	"github.com/quadfeed/quadfeed/topology/internal/registry"
)

// Debezium says how its connector is set up, where the events do not say so themselves.
type Debezium struct {
	// DecimalMode, TimeMode and IntervalMode are its decimal.handling.mode, time.precision.mode
	// and interval.handling.mode. They matter only if events are JSON without schemas.
	DecimalMode, TimeMode, IntervalMode string
	// BinaryMode is its binary.handling.mode.
	BinaryMode string
	// Placeholder is its unavailable.value.placeholder, if that is not the default.
	Placeholder string
}

func (d Debezium) options() debezium.Options {
	return debezium.Options{DecimalMode: d.DecimalMode, TimeMode: d.TimeMode, IntervalMode: d.IntervalMode, BinaryMode: d.BinaryMode, Placeholder: d.Placeholder}
}

func (d Debezium) decoder(schemas *registry.Client) (*debezium.Decoder, error) {
	options := d.options()
	if err := options.Validate(); err != nil {
		return nil, usage.Wrap(err)
	}
	if schemas != nil {
		options.Registry = schemas
	}
	return debezium.NewDecoder(options), nil
}

// ConnectorOptions describe the Debezium connector that a feed needs.
type ConnectorOptions struct {
	View processor.View
	// Name is the feed's.
	Name   string
	Source Source
	// Debezium is what the workers are told of the connector. Only AuditConnector reads it.
	Debezium Debezium
	// Cuts is the workers'. If it is set, AuditConnector commits an empty logical message, and times how long the connector takes to confirm it.
	Cuts time.Duration
	Log  *slog.Logger
}

func (o ConnectorOptions) internal(name kafka.FeedName, c *compiler.Compiled) connector.Options {
	return connector.Options{Name: string(name), Prefix: o.Source.prefix(), Slot: o.Source.Slot, Publication: o.Source.Publication,
		DatabaseURL: cmp.Or(o.Source.Primary, o.View.Database), Tables: c.Plan.Tables, Decoder: o.Debezium.options()}
}

// Connector returns the body for Kafka Connect's PUT /connectors/NAME/config. It holds no password.
func Connector(ctx context.Context, o ConnectorOptions) (config map[string]string, err error) {
	name, err := parseName(o.Name)
	if err != nil {
		return nil, err
	}
	o.Source = o.Source.named(name)
	err = compiler.With(ctx, compiler.View(o.View), 1, func(_ *compiler.Source, c *compiler.Compiled) error {
		if c.Server.Standby && o.Source.Primary == "" {
			orDiscard(o.Log).Warn("--database is a standby, and Debezium needs the primary: give --primary")
		}
		options := o.internal(name, c)
		publication, err := c.Catalog.Publication(options.Publication)
		if err != nil {
			return err
		}
		options.PublishesGenerated = publication != nil && publication.Generated
		config, err = connector.Config(options)
		return err
	})
	return config, err
}

// AuditConnector checks the connectors that run at Kafka Connect's REST URL against the sound part of the mapping.
// It adds to what [processor.Check] finds.
func AuditConnector(ctx context.Context, connectURL string, o ConnectorOptions) (findings []processor.Finding, err error) {
	name, err := parseName(o.Name)
	if err != nil {
		return nil, err
	}
	source, err := compiler.Open(ctx, compiler.View(o.View), 1)
	if err != nil {
		return nil, err
	}
	defer source.DB.Close()
	source.Publications = replica.PublicationsOf(string(name), o.Source.Publication)
	compiled, err := source.Compile(ctx)
	if _, faulty := errors.AsType[r2rml.Problems](err); compiled == nil || err != nil && !faulty {
		return nil, err
	}
	audited, err := connector.Audit(ctx, connectURL, o.internal(name, compiled))
	for _, f := range audited {
		severity := processor.Warning
		if f.Severe {
			severity = processor.Error
		}
		findings = append(findings, processor.Finding{Severity: severity, Cause: f.Cause, Advice: f.Fix})
	}
	if err != nil || o.Cuts == 0 {
		return findings, err
	}
	flushing, err := o.auditFlush(ctx, name)
	return append(findings, flushing...), err
}

// auditFlush measures what Kafka Connect's REST API does not tell: offset.flush.interval.ms, for which each cut waits.
func (o ConnectorOptions) auditFlush(ctx context.Context, name kafka.FeedName) ([]processor.Finding, error) {
	primary, err := replica.OpenPrimary(ctx, o.Source.Primary, o.View.Database)
	if err != nil {
		return nil, err
	} else if primary.DB == nil {
		return nil, usage.Errorf("--cuts needs --primary where --database is a standby")
	}
	defer primary.Close()
	confirmed, err := (&broker.Conn{Address: broker.Address{Name: name, Slot: o.Source.Slot}}).ConfirmsWithin(ctx, primary.DB, progress.HoldLimit)
	if confirmed || err != nil {
		return nil, err
	}
	return []processor.Finding{{Severity: processor.Error,
		Cause:  fmt.Sprintf("the connector has not confirmed a commit within %v, so a busy database will get no cuts", progress.HoldLimit),
		Advice: "Set offset.flush.interval.ms=1000 or less in Kafka Connect's own settings, and heartbeat.interval.ms likewise in the connector's."}}, nil
}
