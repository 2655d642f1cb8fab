package r2rml

import (
	"errors"
	"fmt"
	"io"
	"os"
)

// Read reads the files at the paths as one mapping. If one cannot be read, the
// error wraps that of package os. Otherwise the results are those of [Parse].
func Read(paths ...string) (*Mapping, error) {
	var files []File
	for _, path := range paths {
		data, err := readFile(path)
		if err != nil {
			return nil, fmt.Errorf("cannot read the mapping: %w", err)
		}
		files = append(files, File{Name: path, Data: data})
	}
	return Parse(files...)
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxBytes+1)) // Parse refuses the byte too many.
	return data, errors.Join(err, file.Close())
}
