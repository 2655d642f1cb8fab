//go:build unix

package deploy

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/compose-spec/compose-go/v2/types"
	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/scratch"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/jvm"
)

const javaLogger = "org.slf4j:slf4j-simple:1.7.36"

// stack runs the compose file's services as plain processes. It does for each what
// its image would, and changes nothing but addresses and the paths of mounted files.
type stack struct {
	t        *testing.T
	services types.Services
	// moves are pairs: an address or a path in the stack, and what stands in for it here.
	moves []string
	// owner is a URL of the primary's database for its superuser. bin has PostgreSQL's programs.
	owner, bin string
}

func (s *stack) here(text string) string { return strings.NewReplacer(s.moves...).Replace(text) }

// move gives one free address to some names in the stack.
func (s *stack) move(names ...string) (host, port string) {
	address := testenv.FreeAddrs(s.t, 1)[0]
	for _, name := range names {
		s.moves = append(s.moves, name, address)
	}
	host, port, _ = net.SplitHostPort(address)
	return host, port
}

func (s *stack) env(service string) []string {
	env := os.Environ()
	for name, value := range s.services[service].Environment {
		env = append(env, name+"="+s.here(*value))
	}
	return env
}

func (s *stack) version(service string) string {
	_, tag, _ := strings.Cut(s.services[service].Image, ":")
	return tag
}

// mounted returns the file that a service sees at a path.
func (s *stack) mounted(service, target string) string {
	i := slices.IndexFunc(s.services[service].Volumes, func(v types.ServiceVolumeConfig) bool { return v.Target == target })
	if i < 0 {
		s.t.Fatalf("%s mounts nothing at %s", service, target)
	}
	return s.services[service].Volumes[i].Source
}

// healthy makes the request of a service's health check.
func (s *stack) healthy(service string) func(context.Context) error {
	check := s.services[service].HealthCheck.Test
	return func(context.Context) error {
		_, err := fetch("GET", s.here(check[len(check)-1]), "")
		return err
	}
}

func (s *stack) startPrimary() *pgserver.Server {
	t, service := s.t, s.services["primary"]
	options := pgserver.Options{Settings: map[string]string{"wal_level": "replica"}, Files: map[string][]byte{}} // PostgreSQL's default
	for _, arg := range service.Command[1:] {
		if name, value, _ := strings.Cut(strings.TrimPrefix(arg, "--"), "="); name == "hba_file" {
			options.Files["pg_hba.conf"] = []byte(read(t, s.mounted("primary", value)))
		} else {
			options.Settings[name] = value
		}
	}
	primary, err := pgserver.StartPrimary(t.Context(), options)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, primary.Close()) })
	s.moves = append(s.moves, "primary:5432", fmt.Sprintf("127.0.0.1:%d", primary.Port))

	database := *service.Environment["POSTGRES_DB"]
	s.owner = primary.URL("postgres")
	s.bin = strings.TrimSpace(s.psql("-Atc", "SELECT setting FROM pg_config WHERE name = 'BINDIR'"))
	s.psql("-c", "CREATE DATABASE "+database)
	s.owner = primary.URL(database)
	for _, volume := range slices.SortedFunc(slices.Values(service.Volumes), func(a, b types.ServiceVolumeConfig) int { return strings.Compare(a.Target, b.Target) }) {
		if strings.HasPrefix(volume.Target, "/docker-entrypoint-initdb.d/") {
			s.psql("-f", volume.Source)
		}
	}
	return primary
}

func (s *stack) psql(args ...string) string {
	cmd := exec.Command(testenv.Tool(s.t, "psql"), append([]string{"--no-psqlrc", "-v", "ON_ERROR_STOP=1", s.owner}, args...)...)
	cmd.Env = s.env("primary")
	return stdout(s.t, cmd)
}

// startReplica runs the stack's own script, as the user that owns the primary's files.
func (s *stack) startReplica(primary *pgserver.Server) {
	t, service := s.t, s.services["replica"]
	dir, err := scratch.New("quadfeed-test-", syscall.SIGQUIT)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, dir.Close()) })
	_, port := s.move("replica:5432")
	cmd := exec.Command(service.Entrypoint[0], "replica.sh", "--port="+port)
	for _, arg := range service.Command {
		if target, isFile := strings.CutPrefix(arg, "--hba_file="); isFile {
			testenv.Must(t, os.WriteFile(dir.Join("pg_hba.conf"), []byte(read(t, s.mounted("replica", target))), 0o644))
			arg = "--hba_file=" + dir.Join("pg_hba.conf")
		}
		cmd.Args = append(cmd.Args, arg)
	}
	testenv.Must(t, os.WriteFile(dir.Join("replica.sh"), []byte(read(t, s.mounted("replica", service.Entrypoint[1]))), 0o644))
	testenv.Must(t, os.Mkdir(dir.Join("data"), 0o777))
	testenv.Must(t, os.WriteFile(dir.Join("data", "PG_VERSION"), []byte("a copy that was cut short"), 0o644))
	if os.Getuid() == 0 {
		info, err := os.Stat(strings.TrimSpace(s.psql("-Atc", "SHOW data_directory")))
		testenv.Must(t, err)
		owner := info.Sys().(*syscall.Stat_t)
		for _, path := range []string{dir.Path, dir.Join("data")} {
			testenv.Must(t, os.Chown(path, int(owner.Uid), int(owner.Gid)))
		}
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: owner.Uid, Gid: owner.Gid}}
	}
	cmd.Env = append(s.env("replica"), "PGHOST=127.0.0.1", fmt.Sprint("PGPORT=", primary.Port), "PGDATA="+dir.Join("data"),
		"HOME="+dir.Path, "LC_ALL=C", "PATH="+s.bin+":"+os.Getenv("PATH"))
	testenv.Must(t, dir.Start(cmd))
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	testenv.Must(t, dir.Await(ctx, func(ctx context.Context) error {
		conn, err := pgx.Connect(ctx, strings.Replace(s.owner, fmt.Sprintf(":%d/", primary.Port), ":"+port+"/", 1))
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close(ctx) }()
		return conn.QueryRow(ctx, "SELECT WHERE pg_is_in_recovery()").Scan()
	}))
}

// startKafka has Kafka's own KafkaDockerWrapper turn the variables into properties and format the log, as the image does.
func (s *stack) startKafka() {
	t := s.t
	s.move("kafka:19092", ":19092")
	s.move("127.0.0.1:9092", ":9092")
	s.move("localhost:9093", ":9093")
	s.moves = append(s.moves, "/var/lib/kafka/data", "data")
	java := jvm.New(t, nil, jvm.Jars(t, javaLogger, "org.apache.kafka:kafka_2.13:"+s.version("kafka")))
	broker := testenv.NewProcess(t, testenv.AfterTest(t), java.Command("kafka.Kafka", "final/server.properties"), func(context.Context) error {
		conn, err := net.Dial("tcp", s.here("kafka:19092"))
		if err != nil {
			return err
		}
		return conn.Close()
	})
	for _, dir := range []string{"default", "mounted", "final"} {
		testenv.Must(t, os.Mkdir(broker.Dir.Join(dir), 0o700))
	}
	for _, file := range []string{"server.properties", "log4j2.yaml", "tools-log4j2.yaml"} {
		testenv.Must(t, os.WriteFile(broker.Dir.Join("default", file), nil, 0o600))
	}
	setup := java.Command("kafka.docker.KafkaDockerWrapper", "setup", "--default-configs-dir", "default", "--mounted-configs-dir", "mounted", "--final-configs-dir", "final")
	setup.Env = s.env("kafka")
	testenv.Must(t, broker.Dir.Run(t.Context(), setup))
	broker.Start(t)
}

// startConnect runs a distributed worker, with the properties that Debezium's image makes of the variables.
func (s *stack) startConnect() {
	t, version := s.t, s.version("kafka")
	host, port := s.move("connect:8083", "localhost:8083")
	java := jvm.New(t, nil, jvm.Jars(t, javaLogger, "org.apache.kafka:connect-runtime:"+version, "org.apache.kafka:connect-json:"+version, "org.apache.kafka:connect-transforms:"+version))
	cmd := java.Command("org.apache.kafka.connect.cli.ConnectDistributed", "worker.properties")
	cmd.Env = s.env("connect")
	worker := testenv.NewProcess(t, testenv.AfterTest(t), cmd, s.healthy("connect"))
	testenv.Must(t, os.Mkdir(worker.Dir.Join("plugins"), 0o700))
	testenv.Must(t, os.Symlink(jvm.Jars(t, "io.debezium:debezium-connector-postgres:"+s.version("connect")), worker.Dir.Join("plugins", "debezium")))
	const converter = "org.apache.kafka.connect.json.JsonConverter"
	properties := map[string]string{"listeners": "http://" + host + ":" + port, "plugin.path": worker.Dir.Join("plugins"), "plugin.discovery": "service_load",
		// The image's defaults.
		"key.converter": converter, "value.converter": converter,
		"config.storage.replication.factor": "1", "offset.storage.replication.factor": "1", "status.storage.replication.factor": "1"}
	unprefixed := regexp.MustCompile(`^(BOOTSTRAP_SERVERS|GROUP_ID|(CONFIG|OFFSET|STATUS)_STORAGE_TOPIC|OFFSET_FLUSH_INTERVAL_MS)$`)
	for name, value := range s.services["connect"].Environment {
		if property, prefixed := strings.CutPrefix(name, "CONNECT_"); prefixed || unprefixed.MatchString(name) {
			properties[strings.ToLower(strings.ReplaceAll(property, "_", "."))] = s.here(*value)
		}
	}
	jvm.WriteProperties(t, worker.Dir.Join("worker.properties"), properties)
	worker.Start(t)
}

// startFuseki runs the libraries, the command and the configuration that its Dockerfile puts together.
func (s *stack) startFuseki() {
	t, dir := s.t, s.services["fuseki"].Build.Context
	var pom struct {
		Dependencies []struct {
			Group    string `xml:"groupId"`
			Artifact string `xml:"artifactId"`
			Version  string `xml:"version"`
		} `xml:"dependencies>dependency"`
	}
	testenv.Must(t, xml.Unmarshal([]byte(read(t, filepath.Join(dir, "pom.xml"))), &pom))
	var coordinates, command []string
	for _, d := range pom.Dependencies {
		coordinates = append(coordinates, d.Group+":"+d.Artifact+":"+d.Version)
	}
	_, line, _ := strings.Cut(read(t, filepath.Join(dir, "Dockerfile")), "\nCMD ")
	testenv.Must(t, json.Unmarshal([]byte(line), &command))
	_, port := s.move("fuseki:3030", "127.0.0.1:3030")
	java := jvm.New(t, nil, jvm.Jars(t, coordinates...))
	server := testenv.NewProcess(t, testenv.AfterTest(t), java.Command(append(command, "--localhost", "--port", port)...), s.healthy("fuseki"))
	testenv.Must(t, os.WriteFile(server.Dir.Join("config.ttl"), []byte(read(t, filepath.Join(dir, "config.ttl"))), 0o600))
	server.Start(t)
}
