//go:build linux

package bench

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// graphStore is a kind of store. start makes an empty one.
type graphStore struct {
	name  string
	start func(*lab) *storetest.Store
}

var (
	fuseki   = graphStore{"Fuseki", func(l *lab) *storetest.Store { return storetest.FusekiWith(l, fullSpeedJVM) }}
	oxigraph = graphStore{"Oxigraph", func(l *lab) *storetest.Store { return storetest.Oxigraph(l) }}
)

// measureApply fills a new Fuseki from Kafka. It is to be set beside the upload in the step fuseki.
func measureApply(l *lab, d *dataset) {
	f := l.loadedFeed(d)
	for range *costlyRepeats {
		fuseki.fill(l, "apply", d, func(s *storetest.Store) {
			l.timed(l.profiled(exec.CommandContext(l.ctx, feedtest.Binary(l), "apply", "--until-end",
				"--brokers", l.broker.Addr, "--name", string(f.name), "--patch", s.PatchURL, "--group", kafkatest.Name()), "apply"), nil)
		})
	}
}

// measure fills one new store through sync, and another with a single upload of the same quads. They take turns to go first.
func (g graphStore) measure(l *lab, d *dataset) {
	l.closeFeeds()
	view := d.viewFile(l)
	ways := []func(){func() {
		syncer := l.newSyncer(d)
		defer syncer.drop()
		g.fill(l, "sync", d, func(s *storetest.Store) {
			l.timed(l.profiled(syncer.command("--until-end", "--sparql", s.UpdateURL, "--upload", s.DataURL, "--batch-quads", "250000"), "sync"), nil)
		})
	}, func() {
		g.fill(l, "upload", d, func(s *storetest.Store) {
			file, err := os.Open(view) // The request closes it.
			l.must(err)
			l.must(exchangeQuads(l.ctx, http.MethodPost, s.DataURL, file, io.Discard))
		})
	}}
	for range *costlyRepeats {
		for _, fill := range ways {
			fill()
		}
		slices.Reverse(ways)
	}
}

func (g graphStore) fill(l *lab, way string, d *dataset, fill func(*storetest.Store)) {
	s := g.start(l)
	began := time.Now()
	fill(s)
	seconds := time.Since(began).Seconds()

	var stored digestWriter
	l.must(exchangeQuads(l.ctx, http.MethodGet, s.DataURL, nil, &stored))
	l.must(s.Dir.Close())
	l.mustBeView(g.name+"'s content", stored.digest, d)
	l.note(g.name+" "+way, seconds)
}

func exchangeQuads(ctx context.Context, method, url string, body io.Reader, answer io.Writer) error {
	request, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/n-quads")
	request.Header.Set("Accept", "application/n-quads")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode >= 300 {
		return fmt.Errorf("%s %s: %s", method, url, response.Status)
	}
	_, err = io.Copy(answer, response.Body)
	return err
}
