package r2rml

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// extensions are those of the files that count in a directory.
var extensions = strings.Fields(".ttl .turtle .n3 .nt .r2rml .rml .obda .yml .yaml .yarrrml .rdf .xml .jsonld .json")

// Read reads the files at the paths as one mapping. A directory stands for the
// files directly in it that are not hidden and whose extension is a mapping
// format's, in the order of their names. If one cannot be read, the error wraps
// that of package os. Otherwise the results are those of [Parse].
func Read(paths ...string) (*Mapping, error) {
	var files []File
	seen, room := map[string]bool{}, int64(maxBytes+1) // Parse refuses the byte too many.
	for _, path := range paths {
		names, err := filesAt(path)
		if err != nil {
			return nil, fmt.Errorf("cannot read the mapping: %w", err)
		}
		for _, name := range names {
			if seen[filepath.Clean(name)] || room == 0 {
				continue
			}
			seen[filepath.Clean(name)] = true
			data, err := readFile(name, room)
			if err != nil {
				return nil, fmt.Errorf("cannot read the mapping: %w", err)
			}
			room -= int64(len(data))
			files = append(files, File{Name: name, Data: data})
		}
	}
	return Parse(files...)
}

func filesAt(path string) (names []string, err error) {
	if !isDirectory(path) {
		return []string{path}, nil
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		name, extension := filepath.Join(path, entry.Name()), strings.ToLower(filepath.Ext(entry.Name()))
		// The settings often lie beside the mapping.
		if slices.Contains(extensions, extension) && entry.Name()[0] != '.' && entry.Name() != "quadfeed.yaml" && !isDirectory(name) {
			names = append(names, name)
		}
	}
	if err == nil && names == nil {
		err = fmt.Errorf("the directory %s has no file that ends in %s", path, strings.Join(extensions, ", "))
	}
	return names, err
}

// isDirectory follows links. What is wrong with a path is reported when it is opened.
func isDirectory(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func readFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, limit))
	return data, errors.Join(err, file.Close())
}
