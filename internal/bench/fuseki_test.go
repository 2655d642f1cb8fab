//go:build linux

package bench

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/jvm"
)

// Unlike the tests' Fuseki, this one takes uploads and runs at full speed.
const fusekiConfig = `PREFIX fuseki: <http://jena.apache.org/fuseki#>
PREFIX tdb2: <http://jena.apache.org/2016/tdb#>
[] a fuseki:Service ;
	fuseki:name "ds" ;
	fuseki:endpoint
		[ fuseki:name "patch" ; fuseki:operation fuseki:patch ],
		[ fuseki:name "data" ; fuseki:operation fuseki:gsp-rw ] ;
	fuseki:dataset [ a tdb2:DatasetTDB2 ; tdb2:location "data" ] .
`

// measureFuseki fills one new store with apply, and another with a single upload of the same quads.
func measureFuseki(l *lab, d *dataset) {
	f, view := l.loadedFeed(d), d.viewFile(l)
	for range *costlyRepeats {
		l.fillFuseki("fuseki apply", d, func(base string) {
			l.timed(l.profiled(exec.CommandContext(l.ctx, feedtest.Binary(l), "apply", "--until-end",
				"--brokers", l.broker.Addr, "--name", string(f.name), "--patch", base+"patch", "--group", "bench-"+base), "apply"), nil)
		})
		l.fillFuseki("fuseki upload", d, func(base string) {
			file, err := os.Open(view) // The request closes it.
			l.must(err)
			l.must(exchangeQuads(l.ctx, http.MethodPost, base+"data", file, io.Discard))
		})
	}
}

func (l *lab) fillFuseki(series string, d *dataset, fill func(baseURL string)) {
	addr := testenv.FreeAddrs(l, 1)[0]
	_, port, _ := net.SplitHostPort(addr)
	base := "http://" + addr + "/ds/"
	java := jvm.New(l, fullSpeedJVM, jvm.Jars(l, "org.apache.jena:jena-fuseki-main:5.6.0",
		"org.apache.logging.log4j:log4j-slf4j2-impl:2.25.2", "org.apache.logging.log4j:log4j-core:2.25.2"))
	server := testenv.NewProcess(l, testenv.AfterTest(l),
		java.Command("org.apache.jena.fuseki.main.cmds.FusekiMainCmd", "--localhost", "--port", port, "--config", "config.ttl"),
		func(ctx context.Context) error {
			return exchangeQuads(ctx, http.MethodGet, base+"data", nil, io.Discard)
		})
	l.must(os.WriteFile(server.Dir.Join("config.ttl"), []byte(fusekiConfig), 0o600))
	server.Start(l)

	began := time.Now()
	fill(base)
	seconds := time.Since(began).Seconds()

	var stored digestWriter
	l.must(exchangeQuads(l.ctx, http.MethodGet, base+"data", nil, &stored))
	l.must(server.Dir.Close())
	l.mustBeView("Fuseki's content", stored.digest, d)
	l.note(series, float64(stored.Quads)/seconds)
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
