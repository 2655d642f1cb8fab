// Package jvm fetches Java programs with Maven and prepares them for running.
package jvm

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// Jars returns a directory that holds the given artifacts and all that they
// need at run time. A coordinate is group:artifact:version, and then :type unless that is jar.
func Jars(t testing.TB, coordinates ...string) string {
	t.Helper()
	return filepath.Join(testenv.Cached(t, "jars", coordinates, func(dir string) {
		pom := `<project><modelVersion>4.0.0</modelVersion><groupId>quadfeed</groupId>
			<artifactId>jars</artifactId><version>0</version><packaging>pom</packaging><dependencies>`
		for _, coordinate := range coordinates {
			parts := append(strings.Split(coordinate, ":"), "jar")
			if len(parts) != 4 && len(parts) != 5 {
				t.Fatalf("%q is not group:artifact:version", coordinate)
			}
			pom += fmt.Sprintf("<dependency><groupId>%s</groupId><artifactId>%s</artifactId><version>%s</version><type>%s</type></dependency>",
				parts[0], parts[1], parts[2], parts[3])
		}
		path := filepath.Join(t.TempDir(), "pom.xml")
		testenv.Must(t, os.WriteFile(path, []byte(pom+"</dependencies></project>"), 0o644))
		mvn := exec.Command(testenv.Tool(t, "mvn"), "--batch-mode", "--quiet", "--file", path,
			"org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies",
			"-DincludeScope=runtime", "-Dmdep.prependGroupId", "-DoutputDirectory="+filepath.Join(dir, "lib"))
		// Maven's own repository is not safe for two processes at once.
		testenv.Exclusively(t, "maven", func() { testenv.Run(t, mvn) })
	}), "lib")
}

// QuickFlags trade peak speed for a quick start and a small heap.
var QuickFlags = []string{"-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"}

// Program is a class path and the flags of the JVM that runs it.
type Program struct {
	args []string
	java string
}

// New prepares to run the jars in dirs. With nil flags it takes QuickFlags.
func New(t testing.TB, flags []string, dirs ...string) Program {
	t.Helper()
	if flags == nil {
		flags = QuickFlags
	}
	var classPath []string
	for _, dir := range dirs {
		classPath = append(classPath, filepath.Join(dir, "*"))
	}
	// Temporary files go to the working directory, to be removed with it.
	args := []string{"-XX:-UsePerfData", "-Djava.io.tmpdir=.", "-Djava.net.preferIPv4Stack=true", "-Dfile.encoding=UTF-8",
		"-cp", strings.Join(classPath, string(os.PathListSeparator))}
	return Program{append(args, flags...), testenv.Tool(t, "java")}
}

// Command returns the command for a main class and its arguments.
func (p Program) Command(classAndArgs ...string) *exec.Cmd {
	return exec.Command(p.java, slices.Concat(p.args, classAndArgs)...)
}

// WriteProperties writes a Java properties file. Later maps override earlier ones.
func WriteProperties(t testing.TB, path string, properties ...map[string]string) {
	t.Helper()
	escape := strings.NewReplacer(`\`, `\\`, "\n", `\n`)
	var file []byte
	for _, set := range properties {
		for name, value := range set {
			file = fmt.Appendf(file, "%s=%s\n", name, escape.Replace(value))
		}
	}
	testenv.Must(t, os.WriteFile(path, file, 0o600))
}
