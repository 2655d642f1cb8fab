package storetest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

// The limit on rows is that of the virtuoso.ini that comes with the server.
const virtuosoConfig = `[Database]
DatabaseFile = virtuoso.db
ErrorLogFile = virtuoso.log
TransactionFile = virtuoso.trx
xa_persistent_file = virtuoso.pxa
[Parameters]
ServerPort = %s
DisableUnixSocket = 1
NumberOfBuffers = 5000
[HTTPServer]
ServerPort = %s
ServerThreads = 10
[SPARQL]
ResultSetMaxRows = 10000
`

// Virtuoso starts Virtuoso, and lets anybody update it. It has no default graph to write to, and graphs of its own.
// Quads does not work for it, since it has no export over HTTP.
func Virtuoso(t testing.TB) *Store {
	t.Helper()
	packages := []string{"virtuoso-opensource=7.2.16"}
	bin := filepath.Join(testenv.Cached(t, "virtuoso", packages, func(dir string) {
		create := []string{"create", "--quiet", "--yes", "--prefix", filepath.Join(dir, "env"), "--override-channels", "--channel", "conda-forge"}
		micromamba, err := exec.LookPath("micromamba")
		if err != nil {
			shared.Missing(t, "Virtuoso comes from conda-forge, so install micromamba: %v", err)
		}
		testenv.Run(t, exec.Command(micromamba, append(create, packages...)...))
	}), "env", "bin")
	addrs := testenv.FreeAddrs(t, 2)
	endpoint := "http://" + addrs[1] + "/sparql"
	s := &Store{QueryURL: endpoint, UpdateURL: endpoint}
	server := exec.Command(filepath.Join(bin, "virtuoso-t"), "+foreground", "+configfile", "virtuoso.ini")
	s.Process = testenv.NewProcess(t, testenv.AfterTest(t), server, s.ready)
	testenv.Must(t, os.WriteFile(s.Dir.Join("virtuoso.ini"), fmt.Appendf(nil, virtuosoConfig, addrs[0], addrs[1]), 0o600))
	s.Start(t)
	testenv.Run(t, exec.Command(filepath.Join(bin, "isql"), addrs[0], "dba", "dba",
		`exec=grant SPARQL_UPDATE to "SPARQL"; DB.DBA.RDF_DEFAULT_USER_PERMS_SET('nobody', 7); checkpoint;`))
	return s
}
