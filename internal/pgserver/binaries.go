package pgserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"

	embedded "github.com/fergusstrange/embedded-postgres"
	"github.com/rogpeppe/go-internal/lockedfile"
)

const (
	embeddedVersion = embedded.V17
	oldestVersion   = 15
)

// installPatterns are where packages put the server when it is not on PATH.
var installPatterns = []string{
	"/usr/lib/postgresql/*/bin/initdb",
	"/usr/pgsql-*/bin/initdb",
	"/opt/homebrew/opt/postgresql*/bin/initdb",
	"/usr/local/opt/postgresql*/bin/initdb",
	`C:\Program Files\PostgreSQL\*\bin\initdb.exe`,
}

func (s *Server) findBinaries(ctx context.Context) error {
	if !s.options.Embedded {
		if s.bin = cmp.Or(s.options.Bin, Installed()); s.bin != "" {
			return nil
		}
	}
	// The download takes no context. Left behind, it only fills the cache.
	var home string
	done := make(chan error, 1)
	go func() {
		var err error
		home, err = download(s.options.OnDownload)
		done <- err
	}()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case err := <-done:
		if err != nil {
			return fmt.Errorf("none is installed and none could be downloaded, so install version %d or later: %w", oldestVersion, err)
		}
	}
	if !s.owner.borrowed() {
		s.bin = filepath.Join(home, "bin")
		return nil
	}
	// The borrowed account cannot reach into root's cache.
	s.bin = s.dir.Join("postgresql", "bin")
	return copyTree(s.dir.Join("postgresql"), home, s.owner)
}

// Version returns the major version of the server in a directory, or 0 if there is none.
func Version(bin string) int {
	if bin == "" {
		return 0
	}
	out, _ := exec.Command(filepath.Join(bin, "postgres"), "--version").Output()
	major, _ := strconv.Atoi(string(regexp.MustCompile(`\d+`).Find(out)))
	return major
}

// Installed returns the directory of a recent enough server, or "".
var Installed = sync.OnceValue(func() string {
	var candidates []string
	if path, err := exec.LookPath("initdb"); err == nil {
		candidates = append(candidates, path)
	}
	for _, pattern := range installPatterns {
		matches, _ := filepath.Glob(pattern)
		slices.Reverse(matches)
		candidates = append(candidates, matches...)
	}
	for _, initdb := range candidates {
		initdb, err := filepath.EvalSymlinks(initdb)
		if err != nil {
			continue
		}
		// Client packages have been known to ship initdb without the server.
		if Version(filepath.Dir(initdb)) >= oldestVersion {
			return filepath.Dir(initdb)
		}
	}
	return ""
})

// download returns the directory of the embedded build, fetching it once.
func download(notify func(version string)) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	home := filepath.Join(cache, "quadfeed", "postgresql-"+string(embeddedVersion))
	if err := os.MkdirAll(filepath.Dir(home), 0o755); err != nil {
		return "", err
	}
	unlock, err := lockedfile.MutexAt(home + ".lock").Lock()
	if err != nil {
		return "", err
	}
	defer unlock()
	if _, err := os.Stat(home); err == nil {
		return home, nil
	}
	if notify != nil {
		notify(string(embeddedVersion))
	}
	work := home + ".partial"
	if err := os.RemoveAll(work); err != nil {
		return "", err
	}
	defer func() { _ = os.RemoveAll(work) }()
	// The library unpacks only on the way to starting a server, which we could
	// not guard. An encoding that initdb refuses stops it after the unpacking.
	unpacked, runtime := filepath.Join(work, "unpacked"), filepath.Join(work, "runtime")
	err = embedded.NewDatabase(embedded.DefaultConfig().Version(embeddedVersion).Port(0).Encoding("none").
		CachePath(work).BinariesPath(unpacked).RuntimePath(runtime).Logger(io.Discard)).Start()
	if _, missing := os.Stat(runtime); missing != nil { // made once all is unpacked
		return "", errors.Join(err, missing)
	}
	return home, os.Rename(unpacked, home)
}

// copyTree copies a directory, with its modes and links, for the given owner.
func copyTree(to, from string, o owner) error {
	return filepath.WalkDir(from, func(source string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		target := to + source[len(from):]
		switch {
		case info.IsDir():
			err = os.Mkdir(target, 0o700)
		case info.Mode()&fs.ModeSymlink != 0:
			var link string
			if link, err = os.Readlink(source); err == nil {
				err = os.Symlink(link, target)
			}
		default:
			err = copyFile(target, source, info.Mode())
		}
		if err != nil {
			return err
		}
		return o.give(target)
	})
}

func copyFile(to, from string, mode fs.FileMode) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }()
	target, err := os.OpenFile(to, os.O_CREATE|os.O_WRONLY|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}
