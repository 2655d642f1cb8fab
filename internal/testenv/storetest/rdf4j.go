package storetest

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/jvm"
)

const jettyConfig = `<?xml version="1.0"?>
<!DOCTYPE Configure PUBLIC "-//Jetty//Configure//EN" "http://www.eclipse.org/jetty/configure_9_3.dtd">
<Configure id="Server" class="org.eclipse.jetty.server.Server">
	<Call name="addConnector"><Arg><New class="org.eclipse.jetty.server.ServerConnector">
		<Arg><Ref refid="Server"/></Arg><Set name="host">127.0.0.1</Set><Set name="port">%s</Set>
	</New></Arg></Call>
	<Set name="handler"><New class="org.eclipse.jetty.webapp.WebAppContext">
		<Set name="contextPath">/rdf4j-server</Set><Set name="war">%s</Set>
	</New></Set>
</Configure>
`

const rdf4jRepository = `@prefix rep: <http://www.openrdf.org/config/repository#> .
@prefix sr: <http://www.openrdf.org/config/repository/sail#> .
@prefix sail: <http://www.openrdf.org/config/sail#> .
[] a rep:Repository ; rep:repositoryID "test" ;
	rep:repositoryImpl [ rep:repositoryType "openrdf:SailRepository" ; sr:sailImpl [ sail:sailType "openrdf:NativeStore" ] ] .
`

// RDF4J starts RDF4J's server in Jetty, with one native store.
func RDF4J(t testing.TB) *Store {
	t.Helper()
	addr := testenv.FreeAddrs(t, 1)[0]
	_, port, _ := net.SplitHostPort(addr)
	base := "http://" + addr + "/rdf4j-server/"
	repository := base + "repositories/test"
	s := &Store{QueryURL: repository, UpdateURL: repository + "/statements", DataURL: repository + "/statements"}
	jars := jvm.Jars(t, "org.eclipse.rdf4j:rdf4j-http-server:4.1.3:war", "org.eclipse.jetty:jetty-webapp:9.4.57.v20241219")
	java := jvm.New(t, append([]string{"-Dorg.eclipse.rdf4j.appdata.basedir=data"}, jvm.QuickFlags...), jars)
	s.Process = testenv.NewProcess(t, testenv.AfterTest(t), java.Command("org.eclipse.jetty.xml.XmlConfiguration", "jetty.xml"), func(ctx context.Context) error {
		status, answer, err := call(ctx, http.MethodGet, base+"protocol", "", "*/*", "")
		if err == nil && status != http.StatusOK {
			return fmt.Errorf("status %d: %s", status, answer)
		}
		return err
	})
	config := fmt.Appendf(nil, jettyConfig, port, filepath.Join(jars, "org.eclipse.rdf4j.rdf4j-http-server-4.1.3.war"))
	testenv.Must(t, os.WriteFile(s.Dir.Join("jetty.xml"), config, 0o600))
	s.Start(t)
	if status, answer, err := call(t.Context(), http.MethodPut, repository, "text/turtle", "*/*", rdf4jRepository); err != nil || status >= 300 {
		t.Fatalf("making a repository: status %d, error %v: %s", status, err, answer)
	}
	return s
}
