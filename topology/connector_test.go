package topology_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/topology"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

func TestAuditConnectorTimesTheSlotForCuts(t *testing.T) {
	const mapping = feedtest.Prefixes + `<#T> rr:logicalTable [ rr:tableName "t" ] ; rr:subjectMap [ rr:template "http://example.com/{id}" ; rr:class ex:T ] .`
	db := pgtest.New(t)
	db.Exec(t, "CREATE TABLE t (id int PRIMARY KEY)")
	s := streamtest.New(t, db, streamtest.Options{Mapping: mapping})
	connect := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "{}") }))
	defer connect.Close()
	slow := func() bool {
		_, source := s.Where()
		findings, err := topology.AuditConnector(t.Context(), connect.URL, topology.ConnectorOptions{View: s.On(t, db.PrimaryURL), Source: source, Cuts: time.Second})
		testenv.Must(t, err)
		return strings.Contains(fmt.Sprint(findings), "offset.flush.interval.ms")
	}
	capture := s.StartCapture(t, s.Feed.SourcePrefix)
	testenv.Eventually(t, func() error {
		if slow() {
			return errors.New("a capture that confirms at once is called slow")
		}
		return nil
	})
	if capture.Stop(t); !slow() {
		t.Error("a slot that is not confirmed goes unnoticed")
	}
}
